"""Deleting and moving the keyframes and drivers of one data-block, and of no other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from bpy.types import Key, Object

Moves = Mapping[str, str | None]  # By the start of a path: its new start, or None to delete.


def drop(owner: Key | Object, path_start: str) -> None:
    move(owner, {path_start: None})


def move(owner: Key | Object, moves: Moves) -> None:
    """Give keyframes new paths, also in NLA strips. Other users of the action are not affected."""
    animation = owner.animation_data
    if animation is None:
        return
    _move_curves(animation.drivers, moves)
    strips = [strip for track in animation.nla_tracks for strip in _nested(track.strips)]
    # In Tweak Mode, the data-block's action is that of a strip.
    players = strips if animation.use_tweak_mode else [animation, *strips]
    done: list[Any] = []  # An action can be played twice.
    for player in players:
        curves = _curves(player)
        if not any(_start_of(curve, moves) for curve in curves if curve not in done):
            continue
        if _is_shared(player, owner):
            _copy_action(player)
        _move_curves(_curves(player), moves)
        done += _curves(player)


def _nested(strips: Any) -> Iterator[Any]:
    for strip in strips:
        yield strip
        yield from _nested(strip.strips)


def _curves(player: Any) -> Any:
    """The F-curves that a strip or data-block plays. From Blender 4.4, those of one slot."""
    if player.action is None:
        return []
    if not hasattr(player, "action_slot"):
        return player.action.fcurves
    strips = [strip for layer in player.action.layers for strip in layer.strips]
    bags = [strip.channelbag(player.action_slot) for strip in strips if player.action_slot]
    return next((bag.fcurves for bag in bags if bag), [])


def _is_shared(player: Any, owner: Key | Object) -> bool:
    action = player.action
    if action.library:
        return True
    if hasattr(player, "action_slot"):
        return any(user != owner for user in player.action_slot.users())
    return bool(action.users - action.use_fake_user > 1)


def _copy_action(player: Any) -> None:
    slot = getattr(player, "action_slot", None)
    player.action = player.action.copy()
    if slot:
        player.action_slot = player.action.slots[slot.identifier]


def _start_of(curve: Any, moves: Moves) -> str:
    return next((start for start in moves if curve.data_path.startswith(start)), "")


def _move_curves(curves: Any, moves: Moves) -> None:
    for curve in list(curves):
        if not (start := _start_of(curve, moves)):
            continue
        if (new_start := moves[start]) is None:
            curves.remove(curve)
        else:
            curve.data_path = new_start + curve.data_path.removeprefix(start)
