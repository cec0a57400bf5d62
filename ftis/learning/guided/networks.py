"""The two predictors, defined once, and their export to ONNX."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.nn import GATv2Conv, GCNConv
from torch_geometric.utils import scatter

from ftis.learning.guided.features import FIRST_FEATURES, GLOBAL_FEATURES, NODE_FEATURES, Graph
from ftis.learning.guided.inference import COSTS, Outputs
from ftis.methods.guided.correction import EXIT_FACTOR, KINDS, LOADS

LAYERS = {"GCNConv": GCNConv, "GATv2Conv": GATv2Conv}
# Bounds on the logs of the outputs, so that no tree can draw an unphysical biasing from the networks.
GUIDED_REACH, ALPHA_REACH, BETA_REACH, RANGE_REACH = 5.0, 6.0, 10.0, 4.0
CORRECTION_REACH, EXIT_FACTOR_REACH = 3.0, 1.5
LEAST_HALF_RANGE = 0.2  # in logs; the best pair is not known more closely
# Bounds on the outputs, wider than any tree in training needs.
LOG10_SAMPLES, LOG10_CORRECTION, LOG10_COST_REACH = (2.0, 9.0), 4.0, 8.0


def head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """It starts at zero, so an untrained network gives the rules of thumb."""
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)


def bounded(values: Tensor, reach: float | Tensor) -> Tensor:
    return reach * torch.tanh(values / reach)


class _Body(nn.Module):
    def __init__(self, layer: str, depth: int, width: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(
            nn.Linear(NODE_FEATURES + GLOBAL_FEATURES, width), nn.SiLU(), nn.Linear(width, width)
        )
        self.layers = nn.ModuleList(LAYERS[layer](width, width) for _ in range(depth))
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(depth))

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """A vector for each node, and for each graph its two pooled vectors joined with its global features."""
        nodes, edges, pooling, owners, summary = graph[:5]
        hidden = self.embed(torch.cat([nodes, summary[owners]], dim=1))  # type: ignore[list-item]
        for layer, norm in zip(self.layers, self.norms, strict=True):
            # A convolution averages a node with its neighbours; the shortcut keeps what is the node's own.
            hidden = hidden + nn.functional.silu(layer(norm(hidden), edges))
        weighted = torch.cat([hidden * pooling[:, :1], hidden * pooling[:, 1:]], dim=1)
        return hidden, torch.cat([scatter(weighted, owners, 0, summary.shape[0]), summary], dim=1)  # type: ignore[list-item]


class RangePredictor(nn.Module):
    def __init__(self, layer: str, width: int) -> None:
        super().__init__()
        self.body = _Body(layer, 3, width)
        self.tree_head = head(2 * width + GLOBAL_FEATURES, width, 6)
        self.event_head = head(3 * width + GLOBAL_FEATURES, 2 * width, 2 + KINDS)
        self.correction_head = head(3 * width + GLOBAL_FEATURES, 2 * width, EXIT_FACTOR - KINDS)
        self.pace_head = head(2 * width + GLOBAL_FEATURES, width, LOADS)

    def forward(self, graph: Any) -> tuple[Tensor, ...]:
        hidden, pooled = self.body(graph)
        in_context = torch.cat([hidden, pooled[graph.owners]], dim=1)
        tree, event = self.tree_head(pooled), self.event_head(in_context)
        pair = self._constant(tree, graph.anchors[:, 0], graph.anchors[:, 2])
        reach = LEAST_HALF_RANGE + RANGE_REACH * torch.sigmoid(tree[:, 2:] - 2)
        by_event = self._constant(event, graph.node_anchors[:, 0], graph.node_anchors[:, 1])
        correction = bounded(self.correction_head(in_context), CORRECTION_REACH)
        exit_factor = bounded(self.pace_head(pooled), EXIT_FACTOR_REACH)
        return pair, reach, by_event, bounded(event[:, 2:], GUIDED_REACH), correction, exit_factor

    @staticmethod
    def _constant(raw: Tensor, anchor: Tensor, has_repair: Tensor) -> Tensor:
        """log α of at least 0, and log β of at most 0."""
        alpha = torch.log1p((torch.exp(anchor) - 1) * torch.exp(bounded(raw[:, 0], ALPHA_REACH)))
        return torch.stack([alpha, -BETA_REACH * torch.sigmoid(raw[:, 1] - 3) * has_repair], dim=1)


class SamplePredictor(nn.Module):
    def __init__(self, layer: str, width: int) -> None:
        super().__init__()
        self.body = _Body(layer, 2, width)
        self.head = head(2 * width + GLOBAL_FEATURES, width, 2)
        self.cost_head = head(2 * width + GLOBAL_FEATURES, width, COSTS)

    def forward(self, graph: Any) -> tuple[Tensor, Tensor]:
        pooled = self.body(graph)[1]
        shares, (low, high) = torch.sigmoid(self.head(pooled)), LOG10_SAMPLES
        plain = graph.anchors[:, 1] + LOG10_CORRECTION * (1 - 2 * shares[:, 1])
        return torch.stack([low + (high - low) * shares[:, 0], plain], dim=1), bounded(
            self.cost_head(pooled), LOG10_COST_REACH
        )


class Networks(nn.Module):
    def __init__(self, layer: str, width: int) -> None:
        super().__init__()
        self.width = width
        self.ranges, self.samples = RangePredictor(layer, width), SamplePredictor(layer, width)

    def forward(self, *parts: Tensor) -> tuple[Tensor, ...]:
        graph = Graph(*parts)  # type: ignore[arg-type]
        return (*self.ranges(graph), *self.samples(graph))

    def load_first_version(self, weights: dict[str, Tensor]) -> None:
        """Those weights ignore the later features, and the later heads start at zero."""
        for name in ("ranges.body.embed.0.weight", "samples.body.embed.0.weight"):
            nodes, summary = weights[name].split([FIRST_FEATURES, GLOBAL_FEATURES], dim=1)
            weights[name] = torch.cat([nn.functional.pad(nodes, (0, NODE_FEATURES - FIRST_FEATURES)), summary], dim=1)
        later = ("ranges.correction_head", "ranges.pace_head", "samples.cost_head")
        self.load_state_dict({key: own for key, own in self.state_dict().items() if key.startswith(later)} | weights)

    def apply_to(self, graph: Graph) -> Outputs:
        return Outputs(*self(*map(torch.from_numpy, graph)))

    def predict(self, graph: Graph) -> Outputs:
        with torch.no_grad():
            return Outputs(*(part.double().numpy() for part in self.apply_to(graph)))


def onnx_shapes() -> tuple[Any, ...]:
    nodes, edges = torch.export.Dim("nodes"), torch.export.Dim("edges")
    return {0: nodes}, {1: edges}, {0: nodes}, {0: nodes}, None, {0: nodes}, None


def to_onnx(networks: nn.Module, example: Any, shapes: tuple[Any, ...], outputs: Sequence[str]) -> bytes:
    """The example is a graph, and the shapes say which of its axes vary."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    was_training = networks.training
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program: Any = torch.onnx.export(
            networks.eval(),
            tuple(map(torch.from_numpy, example)),
            input_names=list(example._fields),
            output_names=list(outputs),
            dynamic_shapes=(shapes,),
            verbose=False,
        )
    networks.train(was_training)
    model = program.model_proto
    # The exporter notes the source path of every operation, which has no place in a file that is passed on.
    for item in (
        model,
        model.graph,
        *model.graph.node,
        *model.graph.value_info,
        *model.graph.input,
        *model.graph.output,
        *model.graph.initializer,
    ):
        del item.metadata_props[:]
    return model.SerializeToString()
