"""The population behind some subjects, from their own draws and with no solve."""
