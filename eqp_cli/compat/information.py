"""Our inform record, filled out to every key and type of `galahad.eqp.information()`."""

from __future__ import annotations

import sys

from eqp_cli.core.inform import Inform

_SLS_COUNTS = """more_info out_of_range duplicates upper missing_diagonals max_depth_assembly_tree nodes_assembly_tree
real_size_desirable integer_size_desirable real_size_necessary integer_size_necessary real_size_factors
integer_size_factors max_task_pool_size max_front_size compresses_real compresses_integer two_by_two_pivots
semi_bandwidth delayed_pivots pivot_sign_changes static_pivots first_modified_pivot num_zero iterative_refinements
flops_assembly flops_blas"""
_SLS_REALS = """largest_modified_pivot minimum_scaling_factor maximum_scaling_factor condition_number_1
condition_number_2 backward_error_1 backward_error_2 forward_error"""
_ULS_COUNTS = """more_info out_of_range duplicates entries_dropped workspace_factors compresses structural_rank
pivot_control iterative_refinements"""
_UNMEASURED = {
    "sls_inform": (_SLS_COUNTS, _SLS_REALS, "sils_ainfo sils_finfo sils_sinfo time nodend_inform"),
    "uls_inform": (_ULS_COUNTS, "", "gls_ainfo gls_finfo gls_sinfo"),
}


def as_galahad(inform: Inform, name: str = "") -> Inform:
    """What is not measured is -1, or the largest real; the records of Fortran solvers are empty."""
    filled: Inform = {}
    if name in _UNMEASURED:
        counts, reals, records = (words.split() for words in _UNMEASURED[name])
        filled = dict.fromkeys(counts, -1) | dict.fromkeys(reals, -1.0) | {record: {} for record in records}
        filled |= {"alternative": False, "lapack_error": 0}
    for key, value in inform.items():
        if isinstance(value, dict):
            filled[key] = as_galahad(value, key)
        elif key != "solver":
            filled[key] = sys.float_info.max if value is None else value.ljust(80) if key == "bad_alloc" else value
    return filled
