"""Puts the kernels that `make wheel` has compiled into the wheel, which then belongs to one platform."""

import os

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface):
    def initialize(self, version, build_data):
        if folder := os.environ.get("FTIS_KERNELS"):
            build_data["force_include"][folder] = "ftis/kernels"
            build_data.update(pure_python=False, infer_tag=True)
