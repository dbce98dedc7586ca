"""What memory a job needs and what is free, so that one which would not fit is refused."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path

from ..errors import DetailLayersError
from ..gains import MAX_LAYERS
from .job import Source
from .settings import Settings
from .table import DENOISE, TASKS, TaskName

MOST_ELEMENTS = 70_000_000  # Keeps the edges of a mesh countable in 32 bits.
TILE = 1100  # Pixels. A little over 1024, so that the usual textures divide evenly.
LARGEST_PIXELS = 64  # The default for an image's largest layer stops here, for narrow margins.

# Bytes, with a margin over the measured peaks. The task has those for the default settings.
_BASE = 400e6  # SciPy, Numba and the compiler.
_PER_LINK = 140  # For each further neighbour of a vertex or of a tile's pixel.
_PER_CREASED = 1000  # Keep Creases also solves on the faces.
_PER_LAYER = 40  # For each further layer: in float64, in float32 and in Blender.
_PER_PIXEL = 260  # Outside the tile: the source, the layers and the mix.
# An image that is solved whole and goes from file to file has its layers once, in float32.
_PER_BARE_LAYER = 12
_PER_SOLVED_PIXEL = 16  # The links and the pyramid.
_COPIES = 12  # Samples per pixel: the file's, the job's and the output's.
_GRID_BASE = 300e6  # Blender as the codec, and the work arrays of the threads.
_PER_UNPACKED = 24  # To read a pixel as floats and convert it, or a vertex as doubles.
_LAYERS = 6  # Of an image, up to the default largest size.
_GRID_SHARE = 2 / 3  # A pixel has four links where a vertex has six, and no normals.
_DIAGONAL_LINKS = 2
_SEARCH_LINKS = 3  # The search for alike patches takes as much as this many links.

_TRIM_THRESHOLD, _MOST_MAPPINGS = -1, -4  # Their numbers for `mallopt`.


def fits_grid(task: TaskName, settings: Settings) -> bool:
    """Whether an image is solved whole, on its grid, and not in tiles."""
    default = settings.method == "artist" and settings.coupled and settings.image_graph == "grid4"
    return TASKS[task].has_gains and default and settings.image_weights != "local_gaussian"


def tile_margin(settings: Settings) -> int:
    """How far a tile reaches into its neighbours, in pixels."""
    return int(min(max(settings.largest_size, LARGEST_PIXELS), TILE / 4))


def bytes_per_element(task: TaskName, source: Source, settings: Settings, is_cloud: bool) -> float:
    """What the solve takes for each vertex, or for each pixel of one tile."""
    hungriest = DENOISE if TASKS[task].can_denoise_first and settings.denoise else TASKS[task]
    usual = hungriest.bytes_per_vertex + _further_layers(task, settings) * _PER_LAYER
    if source == "IMAGE":
        links = {
            "grid4": 0,
            "grid8": _DIAGONAL_LINKS,
            "nonlocal": settings.neighbors + _SEARCH_LINKS,
        }
        return _GRID_SHARE * usual + links[settings.image_graph] * _PER_LINK
    if (
        "keep_creases" in TASKS[task].position_options
        and source == "POSITION"
        and settings.keep_creases
    ):
        usual += _PER_CREASED
    if is_cloud or settings.graph == "neighbors":
        return usual + max(settings.neighbors - Settings.neighbors, 0) * _PER_LINK
    return usual


def _further_layers(task: TaskName, settings: Settings) -> int:
    counts = TASKS[task].has_gains and settings.method == "papers"
    return max(settings.layers - Settings.layers, 0) if counts else 0


def image_bytes(task: TaskName, pixels: int, settings: Settings, sample_bytes: int = 0) -> float:
    """The peak of a job on an image in Blender, or on a file whose samples have this size."""
    further = _further_layers(task, settings)
    if TASKS[task].has_gains and settings.method == "artist":
        further = round(math.log2(max(settings.largest_size, LARGEST_PIXELS))) - _LAYERS
        further = min(further, MAX_LAYERS - _LAYERS)
    each, work = _PER_PIXEL + further * _PER_LAYER, _GRID_BASE
    if not fits_grid(task, settings) or settings.denoise:
        tile = min(pixels, (TILE + 2 * tile_margin(settings)) ** 2)
        work = tile * bytes_per_element(task, "IMAGE", settings, False)
    elif sample_bytes:
        each = (_LAYERS + further) * _PER_BARE_LAYER + _PER_SOLVED_PIXEL + _COPIES * sample_bytes
    return _BASE + work + each * pixels


def needed_bytes(
    task: TaskName,
    source: Source,
    elements: int,
    settings: Settings,
    is_cloud: bool = False,
    sample_bytes: int = 0,
) -> float:
    if source == "IMAGE":
        return image_bytes(task, elements, settings, sample_bytes)
    return _BASE + bytes_per_element(task, source, settings, is_cloud) * elements


def _noun_and_remedy(source: Source) -> tuple[str, str]:
    if source == "IMAGE":
        return "pixels", "scale the image down"
    return "vertices", "decimate or split the model"


def require_within_limit(source: Source, elements: int) -> None:
    if elements > MOST_ELEMENTS:
        noun, remedy = _noun_and_remedy(source)
        raise DetailLayersError(
            f"{elements:,} {noun} are more than the limit of {MOST_ELEMENTS:,}; {remedy}."
        )


def require_memory(
    task: TaskName,
    source: Source,
    elements: int,
    settings: Settings,
    is_cloud: bool = False,
    *,
    sample_bytes: int = 0,
    held: int = 0,
) -> None:
    """Raise unless a job on this many vertices or pixels fits, of which `held` bytes exist.

    A caller that holds any has loaded the libraries as well.
    """
    require_within_limit(source, elements)
    noun, remedy = _noun_and_remedy(source)
    each = bytes_per_element(task, source, settings, is_cloud)
    if each > bytes_per_element(
        task, source, Settings(keep_creases=settings.keep_creases), is_cloud
    ):
        remedy = f"use fewer neighbors or layers, or {remedy}"
    needed = needed_bytes(task, source, elements, settings, is_cloud, sample_bytes)
    if needed > (free := available_bytes() + (held and held + _BASE)):
        raise DetailLayersError(
            f"{elements:,} {noun} need about {needed / 1e9:.1f} GB of memory, but "
            f"{max(free, 0) / 1e9:.1f} GB are free. Close other programs, or {remedy}."
        )


def require_smallest_job(source: Source, elements: int) -> None:
    """Raise if no task could run on this many vertices or pixels. It is for a file's header."""
    if elements:  # With a byte held, the libraries do not count, which may have loaded.
        require_memory("decompose", source, elements, Settings(), sample_bytes=1, held=1)


def require_room_to_read(elements: int, noun: str) -> None:
    """Raise unless this many vertices or pixels can be unpacked, with or without a job on them."""
    if (needed := elements * _PER_UNPACKED) > (free := available_bytes()):
        raise DetailLayersError(
            f"Reading {elements:,} {noun} takes about {needed / 1e9:.1f} GB of memory, but "
            f"{max(free, 0) / 1e9:.1f} GB are free. Close other programs, or make the file smaller."
        )


def available_bytes() -> float:
    """Free memory, under any cap of the process or its container."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size.
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return float(status[2]) or math.inf
    if sys.platform != "linux":
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * _free_share()
    import resource

    _ask_allocator("malloc_trim", 0)
    limits = [_field("/proc/meminfo", "MemAvailable:") * 1024 or math.inf]
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - _field("/proc/self/status", used) * 1024)
    with contextlib.suppress(OSError, ValueError, IndexError):
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[1].strip()
        )
        cap = int((group / "memory.max").read_text())
        limits.append(cap - _field(str(group / "memory.stat"), "anon"))
    return min(limits)


def _free_share() -> float:
    """What macOS can free, as its `memory_pressure` reports it. If that is unknown, all.

    Its count of unused pages would be far too low, since it frees memory only on demand.
    """
    percent = ctypes.c_uint32(0)
    size = ctypes.c_size_t(ctypes.sizeof(percent))
    if ask := getattr(ctypes.CDLL(None), "sysctlbyname", None):
        name, no_new_value = b"kern.memorystatus_level", (None, ctypes.c_size_t(0))
        ask(name, ctypes.pointer(percent), ctypes.pointer(size), *no_new_value)
    return percent.value / 100 or 1.0


def reuse_freed_memory() -> None:
    """For a process of our own: keep freed arrays for the next ones, instead of returning them.

    Getting every large array from the system anew takes a tenth of a job's time.
    """
    _ask_allocator("mallopt", _MOST_MAPPINGS, 0)
    _ask_allocator("mallopt", _TRIM_THRESHOLD, -1)


def _ask_allocator(name: str, *arguments: int) -> None:
    """Only the GNU C library has these functions."""
    function = getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
    if function:
        function(*arguments)


def _field(path: str, name: str) -> float:
    """The number after `name` in a kernel status file, or 0."""
    with contextlib.suppress(OSError, ValueError):
        words = Path(path).read_text().split()
        return float(words[words.index(name) + 1])
    return 0
