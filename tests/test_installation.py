import pytest


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(start, installed):
    where = start("-c", "import p300flow; print(p300flow.__file__)", program=[installed]).finish()
    assert where.out.startswith(str(installed.parents[1]))
    assert start("demo", program=[installed.with_stem("p300flow")]).finish().out == "HELLO_WORLD\n"
