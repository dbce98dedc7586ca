"""The life of a stack on an object: stored all at once or not at all, applied, removed."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import ExitStack
from typing import Any

from ...core.arrays import Array
from ..access import objects
from ..access import record as records
from ..access.buffers import transaction
from ..access.record import Record
from ..display import layer_view
from .stored_stack import StoredStack


class ObjectStack(StoredStack):
    def __init__(self, obj: Any, source: str, record: Record) -> None:
        super().__init__(obj, obj.data, source, record)

    @abstractmethod
    def has_layer(self, name: str) -> bool: ...

    @abstractmethod
    def read_layer(self, name: str) -> Array:
        """The `(n, 3)` values of a layer."""

    @abstractmethod
    def _write_layer(self, name: str, values: Array, undo: ExitStack) -> None: ...

    @abstractmethod
    def _add_layer(self, title: str) -> str:
        """Add an empty layer, and return the name that it got."""

    @abstractmethod
    def _drop_layer(self, name: str) -> None: ...

    @abstractmethod
    def _prepare(self, undo: ExitStack) -> None:
        """Set up what must be there before the layers."""

    @abstractmethod
    def _connect(self, undo: ExitStack) -> None:
        """Set up what mixes the layers."""

    @abstractmethod
    def _disconnect(self, applied: bool) -> None:
        """Take down what `_prepare` and `_connect` set up."""

    @abstractmethod
    def _bake(self, undo: ExitStack) -> None: ...

    @abstractmethod
    def _bind_masks(self) -> None: ...

    def _can_reuse(self, name: str) -> bool:
        return self.has_layer(name)

    def damage(self) -> str:
        for layer in self.record.layers:
            if not self.has_layer(layer.name):
                return (
                    f'The layer "{layer.name}" was renamed or deleted. '
                    "Give it its name back, or compute the layers again."
                )
        return ""

    def is_stale(self) -> bool:
        if getattr(self.data, "is_editmode", False):  # The data is out of reach until it ends.
            return False
        current = objects.source_fingerprint(self.owner, self.source, self.record.attribute)
        return current != self.record.fingerprint

    def store(self, layers: Array, old: ObjectStack | None) -> None:
        """Write this stack, in place of `old`.

        Layers are numbered from the finest and overwritten in place, so keyframes and masks stay.
        """
        record = self.record
        gains = self.starting_gains(old)
        previous = old.record.layers[::-1] if old and old.record.task == record.task else []
        if old:
            record.mask, record.storage = old.record.mask, dict(old.record.storage)
        with transaction() as undo:
            if old:
                undo.callback(old._bind_masks)
                undo.callback(old._set_gains, old.gains())
            self._prepare(undo)
            for rank, (layer, values) in enumerate(
                zip(record.layers[::-1], layers[::-1], strict=True)
            ):
                if rank < len(previous) and self._can_reuse(previous[rank].name):
                    layer.name, layer.mask = previous[rank].name, previous[rank].mask
                else:
                    layer.name = self._add_layer(layer.name)
                    undo.callback(self._drop_layer, layer.name)
                self._write_layer(layer.name, values, undo)
            self._connect(undo)
            self._set_gains(gains)
            self._bind_masks()
            self.save()
        if old:
            layer_view.clear(old)
            for name in {layer.name for layer in old.record.layers}:
                if all(name != layer.name for layer in record.layers):
                    self._drop_layer(name)

    def set_mask(self, name: str, index: int | None = None) -> None:
        """Mask the stack, or one layer, by a vertex group or attribute. "" takes the mask off."""
        if index is None:
            self.record.mask = name
        else:
            self.require_layer(index)
            self.record.layers[index].mask = name
        self._bind_masks()
        self.save()

    def masks(self) -> list[str]:
        """The mask in force on each layer: its own, or else the stack's."""
        return [layer.mask or self.record.mask for layer in self.record.layers]

    def require_applicable(self) -> None:
        objects.require_editable(self.owner, self.source)
        self.require_whole()

    def apply(self) -> None:
        with transaction() as undo:
            self._bake(undo)
            records.save(self.data, self.source, None)
        self._take_down(applied=True)

    def remove(self) -> None:
        records.save(self.data, self.source, None)
        self._take_down(applied=False)

    def _take_down(self, applied: bool) -> None:
        layer_view.clear(self)
        for layer in self.record.layers:
            self._drop_layer(layer.name)
        self._disconnect(applied)
        self.data.update_tag()
