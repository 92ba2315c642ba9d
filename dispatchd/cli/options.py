"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_ACCESS = "Broker access"

SiteFile = Annotated[Path, Argument(metavar="SITE", help="The site file.", show_default=False)]
Policy = Annotated[str, Option(metavar="NAME", help="A built-in policy, or a policies table of the site file.")]
Planner = Annotated[
    str | None, Option(metavar="NAME", help="A built-in planner, or a planners table, instead of the site's own.")
]
Seed = Annotated[int, Option(min=0, max=2**32, metavar="N", help="Seeds every random draw.")]
From = Annotated[str | None, Option("--from", metavar="DAY", help="The first local day, as 2024-03-11.")]
To = Annotated[str | None, Option("--to", metavar="DAY", help="The day after the last.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="A folder for summary.json and a CSV for each policy.")]
SlopesFile = Annotated[Path | None, Option("--slopes", metavar="FILE", help="Start from slopes saved by 'train'.")]
Step = Annotated[
    str | None,
    Option(
        metavar="DURATION",
        help="The plant's step, as 5min, down to 1s.",
        show_default="the interval, or with a fast loop the data's",
    ),
]
Case = Annotated[str, Option(metavar="NAME", help="A bundled site.")]
Workers = Annotated[int, Option(min=1, max=1024, metavar="N", help="Spread the work over N cores.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run it on a Dask cluster instead.")]
Source = Annotated[
    Path, Argument(metavar="JOURNAL", help="A daemon's --state folder, or the --out of a backtest.", show_default=False)
]
Run = Annotated[str | None, Option(metavar="NAME", help="Which policy of a backtest.", show_default="slopes")]
SiteFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Where the site's network tables and charging logs are, if they moved.")
]
DeviceFile = Annotated[Path, Argument(metavar="DEVICES", help="The device file.", show_default=False)]
External = Annotated[Path | None, Option(metavar="FILE", help="A device file: use these real devices.")]
Verbose = Annotated[bool, Option("--verbose", help="Log every decision.")]

BrokerUrl = Annotated[
    str, Option("--broker", metavar="URL", envvar="DISPATCHD_BROKER", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")
]
Username = Annotated[
    str | None, Option(metavar="NAME", envvar="DISPATCHD_USERNAME", help="The MQTT user.", rich_help_panel=_ACCESS)
]
PasswordFile = Annotated[
    Path | None, Option(metavar="FILE", help="Holds the user's password.", rich_help_panel=_ACCESS)
]
CaFile = Annotated[
    Path | None, Option(metavar="FILE", help="Trust this authority, not the system's.", rich_help_panel=_ACCESS)
]
CertFile = Annotated[Path | None, Option(metavar="FILE", help="A client certificate.", rich_help_panel=_ACCESS)]
KeyFile = Annotated[Path | None, Option(metavar="FILE", help="The client certificate's key.", rich_help_panel=_ACCESS)]
