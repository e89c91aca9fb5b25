import gzip
import io

import numpy as np
import pytest

from callbacktest._io.formats.source import open_source

REPEATED = b"North,1,37\nSouth,2,40\n" * 10**6
VARIED = b"".join(b"North,1,%d\n" % value for value in np.random.default_rng(0).integers(10**15, size=500_000))


@pytest.mark.parametrize("text", [REPEATED, VARIED], ids=["repeated", "varied"])
@pytest.mark.parametrize("pack", [bytes, lambda text: gzip.compress(text, 1)], ids=["plain", "gzip"])
def test_the_number_of_lines_is_estimated_whatever_the_compression(text, pack):
    content, _ = open_source(io.BytesIO(pack(text)), None)
    assert content.n_lines == pytest.approx(text.count(b"\n"), rel=0.07)
