"""The live page, on which a loop is shaped by hand."""

from __future__ import annotations

import sys
import time
import webbrowser
from html import escape
from importlib.util import find_spec
from typing import Any

import control

from opactrl._checks import integer
from opactrl.design import subjects
from opactrl.design.workbench import Workbench
from opactrl.errors import InputError
from opactrl.lti.system import DelaySystem
from opactrl.squeezer.instrument import Squeezer


class LivePage:
    """A page that is being served, and the servo that has been shaped on it so far.

    `shape` makes one. In Jupyter it displays as the page itself.

    Attributes
    ----------
    url : str
        The page's address, on this computer.
    """

    def __init__(self, bench: Workbench, server: Any) -> None:
        self._bench, self._server, self.url = bench, server, server.url

    @property
    def servo(self) -> DelaySystem:
        """The servo of the loop that is picked, with its gain and sign."""
        return self._bench.now.parts(self._bench.loop)[0]

    @property
    def squeezer(self) -> Squeezer | None:
        """The squeezer with its servos as they are now, or None if a bare plant is shaped."""
        now = self._bench.now
        if isinstance(now, subjects.Design):
            return now.loaded()
        return now.squeezer if isinstance(now, subjects.Built) else None

    def wait(self) -> None:
        """Serve the page until Ctrl-C is pressed. A script needs this, and a notebook does not."""
        try:
            while self._server.is_running:
                time.sleep(0.2)
        finally:
            self.close()

    def close(self) -> None:
        """Stop serving the page. The `servo` and the `squeezer` stay."""
        self._server.stop()

    def __repr__(self) -> str:
        return f"<LivePage at {self.url}>"

    def _repr_html_(self) -> str:
        url = escape(self.url)
        return (
            f'<a href="{url}" target="_blank">Open {url} in its own tab</a>'
            f'<iframe src="{url}" style="width:100%;height:1000px;border:0"></iframe>'
        )


def shape(
    subject: Any,
    *,
    servo: Any = None,
    loop: str | None = None,
    sweep: Any = None,
    port: int = 0,
    browser: bool = True,
) -> LivePage:
    """Shape a loop by hand in a browser or in Jupyter, and watch its margins and decibels.

    The page is served to this computer alone. It needs the extra ``shape``.

    Parameters
    ----------
    subject : Squeezer, system, FrequencyResponseData or list
        A squeezer, or a plant as a model or a measured sweep. Of a list of plants the first is
        shaped, and the others give the tolerance band.
    servo : system or Tuning, optional
        The servo that a plant starts with. By default it is the best plain integrator. To add
        sections to a measured loop gain, give that as the plant with ``servo=1``.
    loop : str, optional
        The squeezer's loop to start with; by default its first.
    sweep : FrequencyResponseData, optional
        That loop's measured gain L, to draw beside the model.
    port : int
        By default, any free one.
    browser : bool
        Whether to open the page in a browser. In Jupyter it appears in the notebook instead.

    Returns
    -------
    LivePage

    Examples
    --------
    >>> from opactrl import blocks, delay
    >>> piezo = blocks.pzt_mirror(1e-8, 1064e-9, modes=[(20e3, 40)]) * delay(1e-6)
    >>> page = shape(piezo, browser=False)
    >>> page.url.startswith("http://127.0.0.1:")
    True
    >>> page.close()
    """
    if not find_spec("bokeh"):
        raise ImportError(
            "Shaping a loop needs Bokeh. Install opactrl with its extra: pip install '.[shape]'"
        )
    from opactrl.report.live.server import Server
    from opactrl.report.live.view import View

    if not (sweep is None or (isinstance(sweep, control.FrequencyResponseData) and sweep.issiso())):
        raise InputError("sweep", "must be one measured response, such as read_response returns.")
    bench = Workbench(subjects.of(subject, servo), loop)
    bench.now.margins, bench.sections  # noqa: B018, so that a fault shows here, not on the page
    sweeps = {} if sweep is None else {bench.loop: sweep}
    server = Server(lambda page: View(page, bench, sweeps), integer("port", port, 0, 65535))
    if browser and "ipykernel" not in sys.modules:
        webbrowser.open(server.url)
    return LivePage(bench, server)
