"""The loss of the network on a batch of examples, and its gradient."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from detail_layers.core.arrays import Array, dots, lengths, sum_by, unit
from detail_layers.core.denoise.filters import layout, network
from detail_layers.core.denoise.filters.faces import Faces
from detail_layers.core.denoise.filters.network import BLOCKS_PER_STAGE, Trace, padded
from detail_layers.core.denoise.filters.points import Points
from tools.training.examples import Example
from tools.training.gradients import Step, block_back

_APART = 150  # Spacings between the examples of a batch.
_EARLY_STAGES = 0.25  # Their weight in the loss, where the last has 1.
_LONG = 2.0  # Spacings. A longer face counts more, since its tilt moves its corners further.
_VERDICT = 0.15  # The weight of telling noisy from clean.


class Lesson:
    """Several examples as one model. Each counts by the error that is left for it to reach."""

    def __init__(self, examples: list[Example], clean_weight: float) -> None:
        corners = _APART * np.indices((2, 2, 2)).reshape(3, -1).T
        noisy = np.vstack([each.noisy + corners[k] for k, each in enumerate(examples)])
        self.clean = padded(np.vstack([each.clean + corners[k] for k, each in enumerate(examples)]))
        self.normals = padded(np.vstack([each.normals for each in examples]))
        self.spoiled = np.concatenate([each.spoiled for each in examples])
        counts = [len(each.normals) for each in examples]
        self.owner = np.repeat(np.arange(len(examples)), counts)
        self._weight = np.where(self._mean(self.spoiled) > 0, 1, clean_weight)
        firsts = np.cumsum([0] + [len(each.noisy) for each in examples])
        faces = np.vstack([each.faces + firsts[k] for k, each in enumerate(examples)])
        self.elements: Faces | Points
        if len(faces):
            self.elements = Faces(noisy, faces)
            longest = lengths(self.clean[faces] - self.clean[np.roll(faces, 1, axis=1)]).max(axis=1)
            self._weight = self._weight * np.maximum(longest / _LONG, 1)
        else:
            self.elements, self._tree = Points(noisy), cKDTree(self.clean[:, :3])
        told = np.array([(each.scanner, each.given) for each in examples])[self.owner]
        self.settings = network.conditions(self.elements.spacing, *told.T)

    def _mean(self, errors: Array) -> Array:
        return (np.bincount(self.owner, errors) / np.bincount(self.owner))[self.owner]

    def _normal_loss(self, result: Array) -> tuple[float, Array]:
        """The angle to the true normal, over a typical angle so that easy examples count too."""
        miss = unit(result) - self.normals
        error = np.sqrt(dots(miss, miss) + 0.005**2)
        weight = self._weight / (0.06 + self._mean(error))
        return float(np.degrees(error.mean())), miss * (weight / error)[:, None]

    def _chamfer_loss(self, result: Array) -> tuple[float, Array]:
        """The squared distances between the two clouds, and the distance to the surface."""
        theirs = self._tree.query(result[:, :3])[1]
        ours = cKDTree(result[:, :3], balanced_tree=False).query(self.clean[:, :3])[1]
        forward, backward = result - self.clean[theirs], result[ours] - self.clean
        height = dots(forward, self.normals[theirs])
        chamfer = dots(forward, forward) + dots(backward, backward)
        slope = (forward + sum_by(ours, backward, len(result))) * 3
        slope /= (0.1 + self._mean(chamfer))[:, None]
        error = np.hypot(height, 0.02)
        slope += self.normals[theirs] * (height / error / 2 / (0.08 + self._mean(error)))[:, None]
        return float(chamfer.mean()), slope

    def gradient(self, weights: Array) -> tuple[float, Array]:
        """The last stage's error, and the slope of the loss for each weight."""
        elements, steps = self.elements, []

        def watch(trace: Trace) -> None:
            graph = elements.starts, elements.neighbors, elements.shares.copy()
            steps.append(Step(trace, *graph, elements.values))

        verdict = network.run(weights, elements, self.settings, watch=watch)[0]
        loss = self._normal_loss if elements.sided else self._chamfer_loss
        states = [self.settings @ weights[0, layout.START :], *(step.trace.state for step in steps)]
        d_weights, errors = network.aligned(0 * weights), []
        d_values, d_state = np.zeros_like(elements.values), network.aligned(0 * states[0])
        for k in reversed(range(len(steps))):
            result, last = steps[k].trace.result, k + 1 == len(steps)
            if (k + 1) % BLOCKS_PER_STAGE == 0:
                error, slope = loss(result)
                errors.append(error)
                # Fitting the vertices ends the path of a mesh's values.
                d_values = d_values * (not elements.sided) + slope * (1 if last else _EARLY_STAGES)
            if elements.sided:
                normals = unit(result)
                d_values -= dots(d_values, normals)[:, None] * normals
                d_values /= np.maximum(lengths(result), 0.2)[:, None]
            d_verdict = _VERDICT * (expit(verdict) - self.spoiled) if last else 0.0
            d_values = block_back(
                weights[k],
                steps[k],
                states[k],
                elements.sided,
                d_values.astype(np.float32),
                d_state,
                d_verdict,
                d_weights[k],
            )
        d_weights[0, layout.START :] = self.settings.T @ d_state
        return errors[0], d_weights / len(verdict)
