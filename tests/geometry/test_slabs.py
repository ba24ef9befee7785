from hypothesis import given
from hypothesis import strategies as st

from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.slabs import Slab
from fieldsim.parallel.chunk_owners import ChunkOwner


@given(st.integers(1, 60), st.integers(1, 17), st.integers(1, 40), st.integers(1, 64))
def test_every_row_has_one_holder_and_every_chunk_one_writer(tiles, tile, chunk, ranks):
    rows = tiles * tile
    slabs = [Slab(rows, index, min(ranks, rows)) for index in range(min(ranks, rows))]
    holders = [slab.index for slab in slabs for _ in range(slab.rows)]
    assert holders == [slabs[0].holder(row) for row in range(rows)]
    owned = [ChunkOwner(slab, TileMeans(tile), chunk).rows for slab in slabs]
    assert [row for each in owned for row in each] == list(range(tiles))
    assert all(each.start % chunk == 0 for each in owned if each)
