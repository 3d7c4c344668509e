import numpy as np
import pytest
from matplotlib.figure import Figure

import raylens

SCHEME = raylens.scheme("mm-zf")


@pytest.mark.parametrize("kind", ["batch", "single", "band"])
def test_the_plot_shows_the_channel_the_beams_and_the_rates(channels, kind):
    h = {"batch": channels(3, 16, 4), "single": channels(1, 16, 4)[0], "band": channels(6, 16, 4)}[kind]
    h = h.reshape(3, 2, 16, 4) if kind == "band" else h
    design, sample = SCHEME.solve(h, 5, 20), () if kind == "single" else (2,)
    figure = design.plot(h, *sample)
    channel, rates, _ = figure.axes
    energy = (np.abs(h[sample]) ** 2).reshape(-1, 16, 4).mean(axis=0)
    expected = np.maximum(10 * np.log10(energy / energy.max()), -30)
    assert isinstance(figure, Figure)
    np.testing.assert_allclose(channel.images[0].get_array(), expected, atol=1e-9)
    assert [line[0, 1] for line in channel.collections[0].get_segments()] == list(design.beams[sample])
    assert [bar.get_height() for bar in rates.patches] == list(design.rates[sample])


def test_other_channels_and_a_sample_that_is_not_there_are_refused(channels):
    h = channels(3, 16, 4)
    design = SCHEME.solve(h, 5, 20)
    for wrong in (h[0], h[:2], h[..., :3], h[:, :4]):
        with pytest.raises(raylens.InputError, match="channels that were solved, 3 sample"):
            design.plot(wrong)
    for sample in (3, 0.5):
        with pytest.raises(raylens.InputError, match="from 0 to 2"):
            design.plot(h, sample)
