import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import opactrl as oc

LOOPS = Path(__file__).parents[1] / "loops"
HOSTILE = "</script><img src=x onerror=alert(1)> $\\frac$ & co"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "design.toml"
    text = (LOOPS / "tabletop.toml").read_text()
    path.write_text(
        text.replace('"Tabletop squeezer"', f"'{HOSTILE}'").replace('"LO path"', f"'{HOSTILE}'")
    )
    return oc.load(path)


def test_bode_plot_reaches_the_peak_of_a_sharp_mode_and_marks_each_crossing():
    loop = oc.blocks.integrator(3) * oc.blocks.low_pass(3e4, 2, 1e5) * oc.delay(1e-6)
    _, curve, gains, phases = oc.report.bode(loop).axes[0].lines
    assert curve.get_ydata()[curve.get_xdata() > 1e3].max() == pytest.approx(20, abs=0.02)
    assert gains.get_xdata() == pytest.approx([3, 3e4 - 1.4925, 3e4 + 1.4925], rel=1e-6)
    assert phases.get_xdata() == pytest.approx([3e4], rel=1e-5)


@pytest.mark.parametrize("plot", ["bode", "nyquist", "nichols", "sensitivities"])
@pytest.mark.parametrize(
    "loop",
    [
        oc.blocks.integrator(1e6) * oc.delay(1e-6),
        0.5 * oc.blocks.low_pass(10),
        control.tf([0.5], [1, -1], 1e-3),
        oc.blocks.integrator(10).frd(np.geomspace(1, 1e3, 50)),
    ],
    ids=["unstable", "low gain", "discrete", "data"],
)
def test_every_kind_of_loop_can_be_plotted(plot, loop):
    figure = getattr(oc.report, plot)(loop)
    figure.canvas.draw()
    assert (
        max(
            np.isfinite(line.get_ydata()).sum()
            for line in figure.axes[0].lines
            if line.get_color() == "#0b69b7"
        )
        > 40
    )


def test_plots_draw_on_given_axes_and_keep_names_as_text(design):
    figure, axes = plt.subplots(2)
    assert oc.report.budget(design.budget(), axes=axes) is figure
    figure.canvas.draw()
    assert HOSTILE in [text.get_text() for text in axes[0].get_legend().get_texts()]
    assert len(oc.report.response_grid(design.opa.sensing(4e7)).axes) == 2 * 3 * 6


def test_diagram_labels_every_signal_and_block(design):
    odd = oc.connect([oc.delay(1, inputs="<a>", outputs="b&c", name="<d>")], "<a>", "b&c")
    for diagram in (design.diagram, odd):
        words = {node.text for node in ET.fromstring(diagram.svg()).iter()}
        assert words >= {*diagram.signals, *(block.name for block in diagram.blocks)}


def test_several_loops_get_their_own_colours_labels_and_verdicts():
    loops = {f"{f} Hz": oc.blocks.integrator(f) * oc.delay(1e-4) for f in (500, 1500, 4000)}
    for plot in ("bode", "nyquist", "nichols", "sensitivities"):
        axes = getattr(oc.report, plot)(loops).axes[0]
        legend = axes.get_legend()
        colours = {
            text.get_text().partition(":")[0]: line.get_color()
            for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)
        }
        assert len({colours[label] for label in loops}) == 3
        assert plot == "nyquist" or "4000 Hz. UNSTABLE" in axes.get_title()


def test_designs_are_compared_loop_by_loop_and_by_their_total_noise(design):
    designs = {"as built": design, "more pump": design.varied({"opa.x": 0.8})}
    labels = [text.get_text() for text in oc.report.bode(designs).axes[0].get_legend().get_texts()]
    assert {f"{name}: {loop}" for name in designs for loop in design.loops} <= set(labels)
    density = oc.report.budget(designs).axes[0]
    assert density.get_ylabel() == "Density (rad/√Hz)"
    for line, each in zip(density.lines, designs.values(), strict=True):
        assert line.get_ydata() == pytest.approx(each.budget().asd("squeeze_angle"))


def test_squeezing_plot_resolves_the_sidebands_of_the_lo_s_beat(design):
    beat_hz = design.clf_offset_hz
    axes = oc.report.squeezing(design).axes[0]
    hz = max((line.get_xdata() for line in axes.lines), key=len)
    assert axes.get_ylim()[1] < design.budget().antisqueezing_db + 5
    for side in (-1, 1):
        offsets = side * (hz - beat_hz) / design.noise_band_hz[1]
        assert np.count_nonzero((offsets > 0) & (offsets < 1)) >= 5


def test_small_sources_share_a_curve_that_keeps_their_power():
    filtered = oc.blocks.low_pass(100, inputs="in", outputs="out")
    sizes = {"large": 1.0, **{f"small {k}": 1e-3 for k in range(4)}}
    sources = [oc.NoiseSource(name, "in", oc.Spectrum.flat(asd)) for name, asd in sizes.items()]
    density = oc.report.budget(oc.noise_budget(filtered, sources, (1, 1e4))).axes[0]
    labels = [text.get_text() for text in density.get_legend().get_texts()]
    assert labels == ["large", "4 smaller sources", "total"]
    assert density.lines[1].get_ydata()[0] == pytest.approx(2e-3, rel=1e-3)


def test_a_returned_figure_appears_once_in_a_notebook(tmp_path):
    script = """
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
shell = InteractiveShell.instance()
shell.enable_gui = lambda gui=None: None
shell.run_cell("%matplotlib inline\\nimport opactrl as oc\\nL = oc.blocks.integrator(1e3)")
shell.display_formatter.active_types = shell.display_formatter.format_types
for cell in ("display(oc.report.bode(L))", "oc.report.bode(L)\\nNone"):
    with capture_output() as shown:
        shell.run_cell(cell)
    print("pictures:", sum("image/png" in output.data for output in shown.outputs))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.count("pictures: 1") == 2, result


def test_report_without_bokeh_has_still_pictures_and_no_script(design, tmp_path, monkeypatch):
    monkeypatch.setattr("opactrl.report.page.find_spec", lambda name: None)
    oc.report.write_html(design, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in text and "<img" not in text and "Density (rad/√Hz)" in text
    assert text.count("<svg") == text.count("<figure") + 1


def test_report_never_replaces_the_design_that_it_describes(design):
    with pytest.raises(ValueError, match="is an input"):
        oc.report.write_html(design, design.design_file.path, overwrite=True)


def test_report_works_offline_at_desktop_and_phone_widths(design, tmp_path, browser):
    oc.report.write_html(design, tmp_path / "report.html")
    browser.open((tmp_path / "report.html").as_uri())
    count = len(browser.driver.find_elements("css selector", ".plot"))
    browser.wait(f"Bokeh.documents.filter((each) => each.is_idle).length == {count}")
    assert browser.driver.find_element("tag name", "h1").text == browser.driver.title == HOSTILE
    assert not browser.all("img")
    assert browser.value("performance.getEntriesByType('resource')") == []
    for width in (375, 1280):
        browser.resize(width)
        browser.wait(f"document.documentElement.scrollWidth <= {width}")

    plot = "[...Bokeh.index.all_views()].filter((view) => view.model.type == 'Figure').at(-1)"
    span = f"{plot}.model.x_range.end / {plot}.model.x_range.start"
    before = browser.value(span)
    browser.drag(plot, (1e6, 0.0), (1e8, -5.0))
    browser.wait(f"{span} < {before} / 10")
    assert browser.errors() == []
