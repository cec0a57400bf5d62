"""The range predictor and the sample predictor for scenarios."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing
from torch_geometric.utils import scatter

from ftis.generation.plants import Shape, random_tree
from ftis.learning.guided.networks import bounded, head, to_onnx
from ftis.learning.scenario.features import EDGE_KINDS, NODE_FEATURES, TREE_FEATURES, Graph, graph_of
from ftis.learning.scenario.inference import COSTS, Outputs
from ftis.methods.problem import Problem
from ftis.methods.scenario.model import build_model
from ftis.methods.scenario.proposal import OUTPUTS

ROUNDS = 5  # of messages: from an event up to the gate that orders it, and down to the others
REACH = (6.0, 3.0, 5.0)  # bounds on the logs of α, of β and of the factor on being last
COST_REACH = 8.0


class _Round(MessagePassing):
    """Each kind of edge scales and shifts a message in its own way, so a child's place under a gate is known."""

    def __init__(self, width: int) -> None:
        super().__init__(aggr="sum")
        self.norm, self.sent = nn.LayerNorm(width), nn.Linear(width, width)
        self.scales, self.shifts = nn.Embedding(EDGE_KINDS, width), nn.Embedding(EDGE_KINDS, width)
        self.mix = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU(), nn.Linear(width, width))

    def forward(self, hidden: Tensor, graph: Any) -> Tensor:
        own, kinds = self.norm(hidden), graph.edge_kinds
        figures = {"scale": self.scales(kinds), "shift": self.shifts(kinds), "weight": graph.edge_weights[:, None]}
        heard = self.propagate(graph.edges, sent=self.sent(own), **figures)
        return hidden + self.mix(torch.cat([own, heard], dim=1))

    def message(self, sent_j: Tensor, scale: Tensor, shift: Tensor, weight: Tensor) -> Tensor:
        return (sent_j * scale + shift) * weight


class ScenarioNetworks(nn.Module):
    """The sample predictor reads the range predictor's vectors, and does not train them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(NODE_FEATURES, width), nn.SiLU(), nn.Linear(width, width))
        self.rounds = nn.ModuleList(_Round(width) for _ in range(ROUNDS))
        self.norm, self.event_head = nn.LayerNorm(width), head(width, width, OUTPUTS)
        self.cost_nodes = nn.Sequential(nn.Linear(width + NODE_FEATURES, width), nn.SiLU(), nn.Linear(width, width))
        self.cost_head = head(width + TREE_FEATURES, width, COSTS)

    def bodies(self) -> list[nn.Module]:
        """Of the two predictors."""
        ranges = nn.ModuleList([self.embed, self.rounds, self.norm, self.event_head])
        return [ranges, nn.ModuleList([self.cost_nodes, self.cost_head])]

    def forward(self, *parts: Tensor) -> tuple[Tensor, Tensor]:
        graph: Any = Graph(*parts)  # type: ignore[arg-type]
        hidden = self.embed(graph.nodes)
        for layer in self.rounds:
            hidden = layer(hidden, graph)
        hidden = self.norm(hidden)
        by_node = self.cost_nodes(torch.cat([hidden.detach(), graph.nodes], dim=1)) * graph.pooling[:, None]
        pooled = torch.cat([scatter(by_node, graph.owners, 0, graph.summary.shape[0]), graph.summary], dim=1)
        return bounded(self.event_head(hidden), torch.tensor(REACH)), bounded(self.cost_head(pooled), COST_REACH)

    def apply_to(self, graph: Graph) -> Outputs:
        return Outputs(*self(*map(torch.from_numpy, graph)))

    def predict(self, graph: Graph) -> Outputs:
        with torch.no_grad():
            return Outputs(*(part.double().numpy() for part in self.apply_to(graph)))


def export_scenario_networks(networks: ScenarioNetworks) -> bytes:
    nodes, edges = torch.export.Dim("nodes"), torch.export.Dim("edges")
    shapes = {0: nodes}, {1: edges}, {0: edges}, {0: edges}, {0: nodes}, {0: nodes}, None
    example = graph_of(build_model(Problem(random_tree(9, Shape(), 0), np.ones(1))))
    return to_onnx(networks, example, shapes, Outputs._fields)
