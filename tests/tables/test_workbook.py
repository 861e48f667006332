"""Excel workbooks."""

import datetime

import numpy as np
import openpyxl
import pytest

from tests.readers.human import PERIOD, assert_beat, measured, pressure


@pytest.mark.parametrize("number_format", ["hh:mm:ss.000", "yyyy-mm-dd hh:mm:ss", "[h]:mm:ss"])
def test_time_cells_keep_fractions_of_a_millisecond(number_format):
    book = openpyxl.Workbook()
    book.active.append(["Recorded", datetime.datetime(2020, 1, 1, 10)])
    book.active.append(["Time", "Aorta"])
    for time in np.arange(2000) * 0.0004:
        day = 43_831 if number_format.startswith("y") else 0
        book.active.append([day + (800 + time) / 86_400, float(pressure(time / PERIOD))])
        book.active.cell(book.active.max_row, 1).number_format = number_format
    book.save("p.xlsx")
    assert_beat(measured("p.xlsx"), samples=2000)
