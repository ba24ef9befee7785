from hypothesis import given
from hypothesis import strategies as st

from fieldsim.engine.ownership import Ownership
from fieldsim.engine.split import Block


@given(st.integers(1, 60), st.integers(1, 17), st.integers(1, 40), st.integers(1, 64))
def test_every_row_has_one_holder_and_every_chunk_one_writer(tiles, tile, chunk, ranks):
    rows = tiles * tile
    blocks = [Block(rows, index, min(ranks, rows)) for index in range(min(ranks, rows))]
    holders = [block.index for block in blocks for _ in range(block.rows)]
    assert holders == [blocks[0].holder(row) for row in range(rows)]
    owned = [Ownership(block, tile, chunk).rows for block in blocks]
    assert [row for each in owned for row in each] == list(range(tiles))
    assert all(each.start % chunk == 0 for each in owned if each)
