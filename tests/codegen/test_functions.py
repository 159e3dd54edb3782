"""Our own exp, log and the like: how near they are, and that every processor has their bits."""

import ctypes
import platform

import mpmath
import numpy as np
import pytest
from scipy import special

from pynn_net.backends.nest.compiler import TUNED_FLAGS, Compiler

# The range to draw from, and the largest error in units of the last place.
FUNCTIONS = {
    "exp": ((-745, 709), 2),
    "expm1": ((-40, 709), 3),
    "log": ((0, 1e300), 2),
    "log10": ((0, 1e300), 3),
    "sinh": ((-710, 710), 4),
    "cosh": ((-710, 710), 4),
    "tanh": ((-25, 25), 4),
    "erf": ((-7, 7), 4),
    "erfc": ((-7, 26), 20),
    "sin": ((-1e6, 1e6), 3),
    "cos": ((-1e6, 1e6), 3),
    "tan": ((-1e6, 1e6), 5),
}
SOURCE = """
#include "vectors/portable_functions.h"
using namespace pynn_net;
#define EXPORT( name, ... ) \\
  extern "C" [[gnu::visibility( "default" )]] void \\
  our_##name( const double* x, const double* y, double* result, int count ) \\
  { \\
    for ( int i = 0; i < count; i += REGISTER_LANES ) \\
      store( portable::name( load< 1 >( x + i ) __VA_OPT__(, ) __VA_ARGS__ ), result + i ); \\
  }
EXPORT( pow, load< 1 >( y + i ) )
""" + "".join(f"EXPORT( {name} )\n" for name in FUNCTIONS)
SPECIAL = np.array([0, np.inf, -np.inf, np.nan, -1, 1, 5e-324, 1e-310, 800, -800, 1e308, -1e308])


def compiled(folder, *flags):
    (folder / "functions.cpp").write_text(SOURCE)
    arguments = [*TUNED_FLAGS, *flags, "functions.cpp", "-o", "functions.so"]
    assert Compiler.find().compile(arguments, folder, folder / "log") is None
    library = ctypes.CDLL(str(folder / "functions.so"))

    def call(name, x, y=0.0):
        size = len(x)
        arrays = [np.resize(np.asarray(each, float), size + 8) for each in (x, y, 0.0)]
        getattr(library, f"our_{name}")(*(each.ctypes for each in arrays), size)
        return arrays[2][:size]

    return call


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("functions"))


def arguments(name):
    """Of every size, and many near 0 and 1."""
    (low, high), rng = FUNCTIONS[name][0], np.random.default_rng(1)
    small = rng.choice([-1, 1], 600) * 10 ** rng.uniform(-20, 1, 600)
    values = [rng.uniform(low, high, 600), small, 1 + small, 10 ** rng.uniform(-320, 300, 600)]
    return np.array([x for x in np.concatenate(values) if low < x < high])


def last_places_off(found, function, *given):
    with mpmath.workprec(200):
        exact = [function(*map(mpmath.mpf, each)) for each in zip(*given, strict=True)]
        errors = [
            float(abs(x - y) / np.spacing(abs(float(y)))) for x, y in zip(found, exact, strict=True)
        ]
    return np.array(errors)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_error_is_a_few_last_places(ours, name):
    x = arguments(name)
    assert last_places_off(ours(name, x), getattr(mpmath, name), x).max() <= FUNCTIONS[name][1]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_special_values(ours, name):
    is_periodic = name in ("sin", "cos", "tan")
    x = SPECIAL[:-2] if is_periodic else SPECIAL  # of which the last digit is many turns
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            ours(name, x), getattr(special if "erf" in name else np, name)(x), rtol=1e-14
        )


def test_powers(ours):
    rng = np.random.default_rng(2)
    base, exponent = 10 ** rng.uniform(-3, 3, 2000), rng.uniform(-8, 8, 2000)
    exponent[::2] = exponent[::2].round()
    errors = last_places_off(ours("pow", base, exponent), mpmath.power, base, exponent)
    assert np.all(errors <= 8 + 3 * np.abs(exponent * np.log(base)))  # which exp magnifies
    values = [0, 1, -1, 2, -2, 3, 0.5, -0.5, 10, 65, -65, np.inf, -np.inf, np.nan]
    base, exponent = np.reshape(np.meshgrid(values, values), (2, -1))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours("pow", base, exponent), base**exponent, rtol=1e-12)
    assert ours("pow", [2, 10], [10, 3]).tolist() == [1024, 1000]
    assert ours("log10", 10.0 ** np.arange(-20, 21)).tolist() == list(range(-20, 21))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names kinds of x86 processors")
@pytest.mark.parametrize("march", ["x86-64", pytest.param("x86-64-v3", marks=pytest.mark.slow)])
def test_same_bits_on_any_processor_and_in_any_lane(ours, march, tmp_path):
    older = compiled(tmp_path, f"-march={march}")
    for name in (*FUNCTIONS, "pow"):
        x = np.concatenate([arguments(name if name != "pow" else "tanh"), SPECIAL])
        order = np.random.default_rng(3).permutation(len(x))
        y = x[order].round(1)
        np.testing.assert_array_equal(older(name, x[order], y[order]), ours(name, x, y)[order])
