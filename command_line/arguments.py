"""The arguments of the command line. Parsing them needs no Blender."""

from __future__ import annotations

import argparse
import glob
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

from ..core.errors import DetailLayersError
from ..core.gains import BANDS
from ..core.tasks.settings import CHOICES, Settings
from ..core.tasks.table import TASKS, Task


@dataclass(frozen=True)
class Command:
    """`keeps_layers`: a .blend output has live layers. `needs_layers`: no other output will do."""

    task: Task
    help: str
    keeps_layers: bool = True
    needs_layers: bool = False
    batch_suffix: str = ""  # Of the outputs in a folder. Without one, each keeps its input's.


COMMANDS = {
    "enhance": Command(
        TASKS["decompose"], "boost or soften detail, and write the result", keeps_layers=False
    ),
    "decompose": Command(
        TASKS["decompose"],
        "write a .blend with live layers",
        needs_layers=True,
        batch_suffix="blend",
    ),
    "denoise": Command(TASKS["denoise"], "measure the noise and remove it"),
    "simplify": Command(
        TASKS["simplify"], "gather vertices into facets, or colours into flat patches"
    ),
    "transfer": Command(TASKS["transfer"], "put the detail of one model onto another"),
    "bake": Command(TASKS["bake"], "write the detail and the colour as maps"),
    "emboss": Command(TASKS["emboss"], "turn normal, bump and height maps into geometry"),
    "relief": Command(
        TASKS["relief"],
        "write the true height of faint relief, or a picture of it",
        batch_suffix="png",
    ),
}
UNITS = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048}  # In metres.
# The side from which each looks, as in Blender.
VIEWS = {
    "top": (0, 0, 1),
    "bottom": (0, 0, -1),
    "front": (0, -1, 0),
    "back": (0, 1, 0),
    "right": (1, 0, 0),
    "left": (-1, 0, 0),
}
_SHARED = ("pin_borders", "graph", "neighbors", "weights", "image_graph")
_HELP = {
    "pin_borders": "hold open borders in place",
    "graph": "follow the edges if there are any, or always the nearest points",
    "neighbors": "how many nearest points or patches to link to",
    "weights": "the weight of an edge, from its length",
    "image_type": "what the pixels of an image are",
    "image_graph": "how the pixels of an image are linked",
    "largest_size": "width of the coarsest features, in the file's units or pixels",
    "keep_creases": "keep sharp edges sharp",
    "method": "shaped layers, or the raw ones of the papers",
    "coupled": "treat the three channels as one",
    "image_weights": "the weight of a link between pixels",
    "layers": "papers: how many layers",
    "first_scale": "papers: scale of the first layer",
    "first_scale_rule": "papers: how to choose the first scale",
    "ratio": "papers: ratio between scales",
    "denoise": "remove the noise first, so that it is not boosted",
    "noise": "standard deviation, in the file's units or from 0 to 1 for colours",
    "kind": "scanner also removes ripple that cannot be told from detail",
    "size": "width of the patches",
    "p": "below 1; lower gives harder steps",
}
_STRENGTH = "of the correction: 0 is the original (default: 1)"
_GAINS = ("nozzle", "preset", "gains", "fine", "medium", "coarse", "chroma", "strength")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message.rstrip('.')}. See {self.prog} --help.\n")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list like 1,2,0.5") from None


def _height(text: str) -> float:
    if len(numbers := _numbers(text)) != 1 or not 0 < numbers[0] < float("inf"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a height above 0, like 0.25")
    return numbers[0]


def _add_settings(group: argparse._ArgumentGroup, names: Iterable[str]) -> None:
    for name in names:
        default, text = getattr(Settings, name), _HELP[name]
        if isinstance(default, bool):
            how: dict[str, Any] = {
                "action": argparse.BooleanOptionalAction if default else "store_true"
            }
        else:
            how = {"type": type(default), "choices": CHOICES.get(name)}
            text += f" (default: {default or 'automatic'})"
        group.add_argument(f"--{name.replace('_', '-')}", default=default, help=text, **how)


def _add_paths(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN OUT [options]\n       %(prog)s IN [IN ...] -o FOLDER [options]"
    add = parser.add_argument
    add("paths", nargs="+", help="models, point clouds or images")
    add("-o", "--output-dir", type=Path, metavar="FOLDER", help="write each input here")
    add("--format", metavar="EXT", help="with a folder: the outputs' extension")


def _add_files(parser: argparse.ArgumentParser) -> None:
    _add_paths(parser)
    add = parser.add_argument
    add("--source", choices=("position", "color"), default="position", type=str.lower)
    add("--attribute", default="", metavar="NAME", help="which colour attribute")


def _add_transfer(parser: argparse.ArgumentParser) -> None:
    parser.usage, add = "%(prog)s SOURCE TARGET OUT [options]", parser.add_argument
    add("other", type=Path, metavar="SOURCE", help="the model or cloud that has the detail")
    add("input", type=Path, metavar="TARGET", help="the model that gets it")
    add("output", type=Path, metavar="OUT", help="where to write the target")
    add("--multires", action="store_true", help="put Multires in place of a Subdivision modifier")


def _add_bake(parser: argparse.ArgumentParser) -> None:
    parser.usage, add = "%(prog)s IN OUT [options]", parser.add_argument
    add("input", type=Path, metavar="IN", help="the model or cloud that has the detail")
    add(
        "output", type=Path, metavar="OUT", help="a folder for the maps, or a .glb, .gltf or .blend"
    )
    add("--target", dest="other", type=Path, metavar="LOW", help="bake on this model's UVs")
    add("--size", dest="pixels", type=int, default=2048, help="of the maps (default: 2048)")
    add("--split", action="store_true", help="fine as normals, and the rest as displacement")
    add("--heights", action="store_true", help="also write a height map of each layer")
    add("--directx", action="store_true", help="flip the green of the normal map")


def _add_relief(parser: argparse.ArgumentParser) -> None:
    _add_paths(parser)
    parser.add_argument(
        "--layers",
        dest="chosen",
        type=lambda text: [name.strip().lower() for name in text.split(",")],
        default=[],
        metavar="L,...",
        help="fine, medium, coarse, or numbers from 0, the coarsest (default: fine)",
    )
    parser.add_argument("--flip", action="store_true", help="take the other side for the outside")
    add = parser.add_argument_group("picture").add_argument
    add("--range", type=_height, metavar="H", help="the height of full colour (default: automatic)")
    add("--gray", action="store_true", help="dark and light, in place of blue and orange")
    add("--view", choices=VIEWS, help="from where to look (default: facing the surface)")
    add("--unit", choices=UNITS, help="of the file's numbers, for the legend and the scale bar")
    _add_settings(parser.add_argument_group("settings"), ("largest_size", "graph", "neighbors"))


def _add_emboss(parser: argparse.ArgumentParser) -> None:
    parser.usage, add = "%(prog)s IN OUT [options]", parser.add_argument
    add("input", type=Path, metavar="IN", help="a mesh with UVs")
    add("output", type=Path, metavar="OUT", help="where to write the denser mesh")
    add("--normal", type=Path, metavar="MAP", help="a normal map, in place of the materials' maps")
    add("--height", type=Path, metavar="MAP", help="a grey map, in place of the materials' maps")
    add("--depth", type=float, default=0, metavar="D", help="height of white above black")
    add("--spacing", type=float, default=0, metavar="S", help="shortest edges to make")


def _add_gains(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("gains (1 changes nothing, 0 removes, 2 doubles)").add_argument
    for band in reversed(BANDS):
        add(f"--{band}", type=float, metavar="G", help=f"gain of the {band} layers")
    add("--gains", type=_numbers, metavar="G,...", help="one per layer, from coarse to fine")
    add("--chroma", type=_numbers, metavar="G[,...]", help="colours: chroma apart from lightness")
    add(
        "--nozzle",
        type=float,
        metavar="W",
        help="fit to a printer of this width, in the file's units",
    )
    add("--preset", metavar="NAME", help='such as "Sharpen", or one that you saved in Blender')


def _add_demo(commands: argparse._SubParsersAction[_Parser]) -> None:
    add = commands.add_parser("demo", help="make a sample, enhance it, and render it").add_argument
    add("folder", nargs="?", type=Path, default=Path("demo"), help="default: demo")
    add("--overwrite", action="store_true", help="allow existing files to be replaced")
    add("--json", action="store_true", help="print a report")


def _add_command(commands: argparse._SubParsersAction[_Parser], name: str) -> None:
    command = COMMANDS[name]
    parser = commands.add_parser(
        name, help=command.help, description=command.help.capitalize() + "."
    )
    add, task = parser.add_argument, command.task
    own = {
        "transfer": _add_transfer,
        "bake": _add_bake,
        "emboss": _add_emboss,
        "relief": _add_relief,
    }
    own.get(name, _add_files)(parser)
    add(
        "--columns",
        type=lambda text: [title.strip() for title in text.split(",")],
        default=[],
        metavar="x,y,z,...",
        help="text clouds: a title for each column, such as id,lon,lat,z,intensity,r,g,b",
    )
    if name not in ("bake", "emboss", "relief"):
        add("--mask", metavar="NAME", help="vertex group or attribute that says where to act")
    if name not in ("bake", "relief"):
        add("--preview", type=Path, metavar="PNG", help="render a before-and-after picture")
    add("--overwrite", action="store_true", help="allow existing files to be replaced")
    add("--json", action="store_true", help="print a report")
    if name == "relief":
        return
    if name == "emboss":  # It has no settings.
        return _add_gains(parser)
    task = TASKS["decompose"] if task.takes_layers else task  # That makes the source's layers.
    if task.has_gains:
        _add_gains(parser)
    else:
        add("--strength", type=float, metavar="S", help=_STRENGTH)
    if task.measures_noise:
        add("--remove-outliers", action="store_true", help="clouds: delete stray points first")
    names = (*task.options, *task.position_options, *task.advanced, *_SHARED)
    _add_settings(parser.add_argument_group("settings"), names)
    if not command.task.takes_layers:
        _add_settings(parser.add_argument_group("images"), ("image_type",))
    if command.task.can_denoise_first:
        group = parser.add_argument_group("noise")
        _add_settings(group, ("denoise", "noise", "kind"))
        group.add_argument("--strength", type=float, metavar="S", help=_STRENGTH)


def parse(argv: list[str], program: str) -> argparse.Namespace:
    """The options, with `pairs` of input and output, `settings` and `mix` for the API added."""
    parser = _Parser(prog=program, description="An equalizer for the detail of models and images.")
    commands = parser.add_subparsers(dest="command", required=True)
    # `other` is the second input of the commands that take two.
    parser.set_defaults(
        remove_outliers=False,
        other=None,
        mask=None,
        preview=None,
        source="position",
        attribute="",
        image_type="auto",
    )
    for name in COMMANDS:
        _add_command(commands, name)
    _add_demo(commands)
    options = parser.parse_args(argv)
    if options.command == "demo":
        options.pairs = [(Path("demo"), options.folder / "demo.blend")]
        return options
    given = vars(options)
    options.settings = {
        field.name: given[field.name] for field in fields(Settings) if field.name in given
    }
    options.mix = {name: given[name] for name in _GAINS if given.get(name) is not None}
    if len(options.mix.get("chroma", ())) == 1:
        options.mix["chroma"] = options.chroma[0]
    for_noise = given.get("noise") or given.get("kind") == "scanner" or "strength" in options.mix
    if for_noise and given.get("denoise") is False:
        parser.error("--strength, --noise and --kind need --denoise")
    try:
        Settings(**options.settings)
        options.pairs = _pairs(options)
    except DetailLayersError as error:
        parser.error(str(error))
    return options


def _matches(path: Path) -> list[Path]:
    """The files that wildcards stand for, since the shells of Windows leave that to programs."""
    if os.path.lexists(path):
        return [path]
    return [Path(name) for name in sorted(glob.glob(str(path).replace("[", "[[]")))] or [path]


def _pairs(options: argparse.Namespace) -> list[tuple[Path, Path]]:
    """Each input with its output."""
    if options.preview and options.preview.suffix.lower() != ".png":
        raise DetailLayersError("the preview must be a .png file")
    if "paths" not in options:
        return [(options.input, options.output)]
    paths, folder = [Path(path) for path in options.paths], options.output_dir
    ends_in_folder = paths[-1].is_dir() or options.paths[-1][-1:] in "/\\"
    if folder is None and len(paths) > 1 and ends_in_folder:
        folder = paths.pop()
    inputs = [match for path in (paths if folder else paths[:-1]) for match in _matches(path)]
    if folder is None:
        if len(inputs) != 1 or options.format:
            raise DetailLayersError("give IN and OUT, or inputs and --output-dir FOLDER")
        return [(inputs[0], paths[-1])]
    suffix = options.format or COMMANDS[options.command].batch_suffix
    names = [f"{path.stem}.{suffix.lstrip('.')}" if suffix else path.name for path in inputs]
    if len({name.lower() for name in names}) < len(names):
        raise DetailLayersError("two inputs would get the same output name; run them separately")
    return [(path, folder / name) for path, name in zip(inputs, names, strict=True)]
