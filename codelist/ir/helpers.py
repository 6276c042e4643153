"""Declares each embedded helper that the compiler itself writes into code, with what passes may assume of it.

A declaration is a `Ref`, so `helpers.zeros(x)` builds a call and `call.function == helpers.zeros` recognises
one. No pass spells a helper's name as a string, or draws conclusions from that name. The definitions are in
`templates/helpers/`, and a test holds this list to them.
"""

from codelist.ir.expressions import HELPERS, Ref


def _declare(name: str) -> Ref:
    return Ref(HELPERS, name)


# builtin.py
list_of = _declare("list_of")
require_distinct = _declare("require_distinct")
vectorized = _declare("vectorized")

# compiled/compiled.py
checked_power = _declare("checked_power")

# compiled/compiled_arrays.py
compiled_array = _declare("compiled_array")
compiled_matmul = _declare("compiled_matmul")
reshaped = _declare("reshaped")
without_axis = _declare("without_axis")

# compiled/compiled_batches.py
compiled_point_of = _declare("compiled_point_of")
compiled_store_point = _declare("compiled_store_point")
over_points_in_threads = _declare("over_points_in_threads")
threaded_kernel = _declare("threaded_kernel")

# compiled/compiled_loops.py
joint_shape = _declare("joint_shape")

# compiled/compiled_series.py
constant_series = _declare("constant_series")
product_term = _declare("product_term")
quotient_term = _declare("quotient_term")
whole_power = _declare("whole_power")

# compiled/compiled_stencils.py
add_in_any_order = _declare("add_in_any_order")
are_apart = _declare("are_apart")
has_items = _declare("has_items")
item = _declare("item")
set_item = _declare("set_item")

# compiled/compiled_tapes.py
longer_tape = _declare("longer_tape")
recall = _declare("recall")
record = _declare("record")
tape = _declare("tape")
tape_in_columns = _declare("tape_in_columns")

# core/arrays.py
dtype_of = _declare("dtype_of")
matmul_left = _declare("matmul_left")
matmul_right = _declare("matmul_right")

# core/checkpoints.py
Checkpoints = _declare("Checkpoints")
repeatable = _declare("repeatable")

# core/numbers.py
add_to = _declare("add_to")
as_float = _declare("as_float")
as_scalar = _declare("as_scalar")
divide = _declare("divide")
numeric = _declare("numeric")
scale = _declare("scale")
spread = _declare("spread")
unbroadcast = _declare("unbroadcast")
with_methods = _declare("with_methods")

# core/numeric_shadows.py
mirrored_numbers = _declare("mirrored_numbers")
scaled_arrays = _declare("scaled_arrays")

# core/object_shadows.py
attribute_shadow = _declare("attribute_shadow")
cell_shadow = _declare("cell_shadow")
copied_fields = _declare("copied_fields")
forget_attribute = _declare("forget_attribute")
global_shadow = _declare("global_shadow")
items_shadow = _declare("items_shadow")
set_attribute_shadow = _declare("set_attribute_shadow")
shared_blank = _declare("shared_blank")
sharing_shadows = _declare("sharing_shadows")

# core/overlaps.py
require_plain_store = _declare("require_plain_store")

# core/quick.py
HEAP_HEADROOM = _declare("HEAP_HEADROOM")
is_plain_real = _declare("is_plain_real")
is_real_array = _declare("is_real_array")
on_floats = _declare("on_floats")

# core/refusal.py
Refusal = _declare("Refusal")
outline = _declare("outline")
refuse = _declare("refuse")
require_inexact = _declare("require_inexact")
require_no_objects = _declare("require_no_objects")
require_number = _declare("require_number")
require_plain_index = _declare("require_plain_index")
require_real_power = _declare("require_real_power")
require_room = _declare("require_room")
require_same = _declare("require_same")
require_same_outline = _declare("require_same_outline")
require_scalar = _declare("require_scalar")
require_truth = _declare("require_truth")
require_unchanged = _declare("require_unchanged")
require_whole_bound = _declare("require_whole_bound")

# core/separation.py
require_out_of_reach = _declare("require_out_of_reach")
require_separate = _declare("require_separate")

# core/shadows.py
Fields = _declare("Fields")
as_it_was = _declare("as_it_was")
cells = _declare("cells")
directions = _declare("directions")
input_cells = _declare("input_cells")
layout = _declare("layout")
mirrored = _declare("mirrored")
mirrored_array = _declare("mirrored_array")
same_sequence = _declare("same_sequence")
scaled = _declare("scaled")
scaled_numbers = _declare("scaled_numbers")
snapshot = _declare("snapshot")
total = _declare("total")
zero_array = _declare("zero_array")

# core/slopes.py
digamma = _declare("digamma")
ieee_power = _declare("ieee_power")

# core/solver_marks.py
seeded_by = _declare("seeded_by")

# core/storage.py
accumulate = _declare("accumulate")
add_at = _declare("add_at")
is_view = _declare("is_view")
item_reverse = _declare("item_reverse")
share_of = _declare("share_of")
store_reverse = _declare("store_reverse")
store_shadow = _declare("store_shadow")
store_tangent = _declare("store_tangent")
take_stored = _declare("take_stored")

# core/syntax.py
add_other_keys = _declare("add_other_keys")
cell_of = _declare("cell_of")
class_key = _declare("class_key")
code_key = _declare("code_key")
default_of = _declare("default_of")
field_default = _declare("field_default")
has_keys = _declare("has_keys")
indexable = _declare("indexable")
make_function = _declare("make_function")
matches_sequence = _declare("matches_sequence")
new_object = _declare("new_object")
new_partial = _declare("new_partial")
require_length = _declare("require_length")
split_starred = _declare("split_starred")
unchanged = _declare("unchanged")

# lifted/lifted.py
Elementary = _declare("Elementary")
apply_lifted = _declare("apply_lifted")
at_one_point = _declare("at_one_point")
bare = _declare("bare")
exact_like = _declare("exact_like")
with_value = _declare("with_value")

# lifted/lifted_arrays.py
as_array = _declare("as_array")
as_objects = _declare("as_objects")
as_operand = _declare("as_operand")
by_weights = _declare("by_weights")
end_loan = _declare("end_loan")
lend_stand_in = _declare("lend_stand_in")
object_dtype = _declare("object_dtype")
reached = _declare("reached")
require_objects = _declare("require_objects")
stand_in_for = _declare("stand_in_for")
with_room = _declare("with_room")
write_back = _declare("write_back")

# lifted/lifted_rules.py
StatedRule = _declare("StatedRule")
by_stated_rule = _declare("by_stated_rule")

# lifted/lifted_solvers.py
note_order = _declare("note_order")
repeated_chord_steps = _declare("repeated_chord_steps")
steps_for_order = _declare("steps_for_order")

# lifted/lifted_structures.py
if_built_in = _declare("if_built_in")
leave_global_plain = _declare("leave_global_plain")
leave_plain = _declare("leave_plain")
plain = _declare("plain")

# lifted/rounding.py
operand_error = _declare("operand_error")
storage_error = _declare("storage_error")
tallied = _declare("tallied")

# lifted/series.py
checked_order = _declare("checked_order")
coefficients_of = _declare("coefficients_of")
variable_to_order = _declare("variable_to_order")

# marks.py
add_derivative = _declare("add_derivative")
derivative_of_call = _declare("derivative_of_call")
pick_partial = _declare("pick_partial")
stop_derivative = _declare("stop_derivative")
with_derivative = _declare("with_derivative")

# matrices/batches.py
BatchSweeps = _declare("BatchSweeps")
at_point = _declare("at_point")
over_points = _declare("over_points")
require_directions = _declare("require_directions")

# matrices/jacobians.py
add_column = _declare("add_column")
from_tangents = _declare("from_tangents")
unit_directions = _declare("unit_directions")

# matrices/lanes.py
along = _declare("along")
along_selected = _declare("along_selected")
in_lane = _declare("in_lane")
sparing_lanes = _declare("sparing_lanes")

# native/native.py
Kernels = _declare("Kernels")

# native/native_calls.py
KERNELS = _declare("KERNELS")  # The object whose attributes are a module's C kernels.
forward_lanes = _declare("forward_lanes")
gradient_in_lists = _declare("gradient_in_lists")
over_batch = _declare("over_batch")
reverse_lanes = _declare("reverse_lanes")
seeds_in = _declare("seeds_in")
through_region = _declare("through_region")
unless_costly_to_pass = _declare("unless_costly_to_pass")

# numpy/dense_products.py
left_adjoint = _declare("left_adjoint")
right_adjoint = _declare("right_adjoint")

# solvers/fixed_points.py
require_kept = _declare("require_kept")
resumed = _declare("resumed")
settled = _declare("settled")
steps_to_settle = _declare("steps_to_settle")

# solvers/implicit.py
chord_step = _declare("chord_step")
implicit_solution = _declare("implicit_solution")

# solvers/parameters.py
overlaid = _declare("overlaid")
without_keys = _declare("without_keys")
