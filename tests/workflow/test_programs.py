from tests.problems.shell_programs import all_have_ended as all_have_ended  # FORWARD
from tests.problems.shell_programs import problem_of as problem_of  # FORWARD
from tests.problems.shell_programs import shell as shell  # FORWARD
