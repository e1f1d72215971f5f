import io
import warnings

import pytest
from matplotlib.figure import Figure

from resolvex_ops.plot.fonts import with_fonts


def test_a_letter_that_the_default_font_lacks_is_drawn_from_another():
    figure = Figure((2, 1))
    figure.suptitle("A の B")  # Matplotlib brings this one letter in its STIX fonts.
    with pytest.warns(UserWarning, match="Glyph"):
        figure.savefig(io.BytesIO())
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with_fonts(figure).savefig(io.BytesIO())
