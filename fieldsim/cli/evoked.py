from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import listed, print_json, print_table


def command(
    store: options.Store,
    before: Annotated[
        str | None, Option(metavar="TIME", help='The baseline. [default: "100 ms", or less]')
    ] = None,
    after: Annotated[
        str | None, Option(metavar="TIME", help='The response. [default: "500 ms", or less]')
    ] = None,
    stimulus: Annotated[
        str | None, Option(metavar="INPUT/N", help="Which, if there are several: p/0.")
    ] = None,
    electrodes: options.Electrodes = None,
    variable: options.Variable = None,
    group: options.Group = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Average the response to a stimulus over its pulses and over seeds."""
    result = fieldsim.evoked(
        store,
        before=before,
        after=after,
        stimulus=stimulus,
        electrodes=electrodes,
        variable=variable,
        group=group,
    )
    if plot:
        fieldsim.plot_evoked(result, plot)
    varied = result.attrs["varied"]
    if as_json:
        axes = {key: result[key].values.tolist() for key in varied}
        axes["time_s"] = result["time"].values.tolist()
        print_json(result.attrs | axes | {str(name): listed(result[name]) for name in result})
        return
    response = result["response"].sel(time=slice(0, None)).fillna(0)
    peaks = response.isel(time=abs(response).argmax("time"))
    titles = [f"{key} ({result[key].attrs['units']})".removesuffix(" (1)") for key in varied]
    columns = [peaks[key].broadcast_like(peaks).transpose(*varied) for key in varied]
    columns += [result["epochs"], peaks, 1000 * peaks["time"]]
    rows = zip(*(column.values.flat for column in columns), strict=True)
    titles += ["epochs", f"largest change ({result.attrs['unit']})", "at (ms)"]
    cells = [[each if isinstance(each, str) else f"{each:.6g}" for each in row] for row in rows]
    print_table([titles, *cells])
