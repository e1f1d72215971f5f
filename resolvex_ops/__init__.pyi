from .core.errors import InputError as InputError
from .core.errors import ResolvexWarning as ResolvexWarning
from .core.grid import Grid as Grid
from .core.stack import VStack as VStack
from .operators.differences import FirstDifference as FirstDifference
from .operators.differences import SecondDifference as SecondDifference
