"""Declares each embedded helper that the compiler itself writes into code, with what passes may assume of it.

A declaration is a `Ref`, so `helpers.zeros(x)` builds a call and `call.function == helpers.zeros` recognises
one. No pass spells a helper's name as a string, or draws conclusions from that name. The definitions are in
`templates/helpers/`, and a test holds this list to them.

What several helpers have in common is a `Trait`. A pass asks for it through the sets at the end, as in
`call.function in helpers.CHECKS`. A helper that only rules mention is declared here if it has a trait.
"""

from enum import Flag, auto

from codelist.ir.expressions import HELPERS, Ref


class Trait(Flag):
    """Names a property of a helper that passes rely on."""

    NONE = 0
    CHECK = auto()  # It is called in order to raise if something that the derivative assumes is false.
    MARK = auto()  # Its derivative is the one that its rule states, rather than that of its value.
    ADDS = auto()  # It adds a term to a derivative.
    MULTIPLIES = auto()  # It is the product of a seed and a partial, and zero wherever the seed is.
    BOOKKEEPING = auto()  # It makes, moves, converts or checks values, and counts as no operation.
    NEVER_WARNS = auto()  # NumPy is silent in it, whatever infinities or NaNs it meets.
    UNSHARED = auto()  # Its result never shares storage with an argument.
    ALLOCATES = auto()  # It makes temporary arrays so often that its module reserves room on the heap.
    STEERS = (
        auto()
    )  # The derivative needs the way that it picks, so the lines around it are never left as written.
    COMPILED = auto()  # It is written for Numba's kernels, so it needs no twin there.


_TRAITS: dict[Ref, Trait] = {}


def _declare(name: str, traits: Trait = Trait.NONE) -> Ref:
    declared = Ref(HELPERS, name)
    _TRAITS[declared] = traits
    return declared


def _having(trait: Trait) -> frozenset[Ref]:
    return frozenset(declared for declared, traits in _TRAITS.items() if traits & trait)


# builtin.py
list_of = _declare("list_of")
require_distinct = _declare("require_distinct", Trait.CHECK)
vectorized = _declare("vectorized")

# compiled/compiled.py
kernel = _declare("kernel")

# compiled/compiled_arrays.py
compiled_array = _declare("compiled_array", Trait.COMPILED)
compiled_matmul = _declare("compiled_matmul", Trait.COMPILED)
max_along = _declare("max_along")
mean_along = _declare("mean_along")
min_along = _declare("min_along")
reshaped = _declare("reshaped")
sum_along = _declare("sum_along")
without_axis = _declare("without_axis")

# compiled/compiled_batches.py
compiled_point_of = _declare("compiled_point_of", Trait.COMPILED)
compiled_store_point = _declare("compiled_store_point", Trait.COMPILED)
over_points_in_threads = _declare("over_points_in_threads")
threaded_kernel = _declare("threaded_kernel")

# compiled/compiled_loops.py
compiled_fold = _declare("compiled_fold", Trait.COMPILED)
compiled_mapped = _declare("compiled_mapped", Trait.COMPILED)
compiled_summed = _declare("compiled_summed", Trait.COMPILED)
compiled_update = _declare("compiled_update", Trait.COMPILED)
joint_shape = _declare("joint_shape")

# compiled/compiled_numbers.py
compiled_fitting = _declare("compiled_fitting", Trait.COMPILED)
compiled_median = _declare("compiled_median", Trait.COMPILED)
compiled_none_of = _declare("compiled_none_of", Trait.COMPILED)
compiled_operate = _declare("compiled_operate", Trait.COMPILED)
compiled_round = _declare("compiled_round", Trait.COMPILED)
compiled_widened = _declare("compiled_widened", Trait.COMPILED)
number_type = _declare("number_type")
truth_type = _declare("truth_type")

# compiled/compiled_random.py
compiled_python_draw = _declare("compiled_python_draw", Trait.COMPILED)
on_numpy_stream = _declare("on_numpy_stream")

# compiled/compiled_series.py
chain_term = _declare("chain_term")
constant_series = _declare("constant_series")
product_term = _declare("product_term")
quotient_term = _declare("quotient_term")
scaled_term = _declare("scaled_term")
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
matmul_tangent = _declare("matmul_tangent")
strong_matmul = _declare("strong_matmul")

# core/checkpoints.py
Checkpoints = _declare("Checkpoints")
repeatable = _declare("repeatable")

# core/kinks.py
require_no_tip = _declare("require_no_tip", Trait.CHECK)
require_simple = _declare("require_simple", Trait.CHECK)
require_still = _declare("require_still", Trait.CHECK)

# core/numbers.py
add_to = _declare("add_to", Trait.ADDS)
as_float = _declare("as_float", Trait.BOOKKEEPING)
as_scalar = _declare("as_scalar", Trait.BOOKKEEPING)
divide = _declare("divide")
has_nan = _declare("has_nan", Trait.BOOKKEEPING)
numeric = _declare("numeric", Trait.BOOKKEEPING)
numeric_or_sparse = _declare("numeric_or_sparse", Trait.BOOKKEEPING)
restore_axes = _declare("restore_axes", Trait.BOOKKEEPING)
scale = _declare("scale", Trait.MULTIPLIES | Trait.ALLOCATES)
spread = _declare("spread", Trait.BOOKKEEPING | Trait.NEVER_WARNS | Trait.ALLOCATES)
times = _declare("times", Trait.MULTIPLIES | Trait.NEVER_WARNS | Trait.UNSHARED | Trait.ALLOCATES)
unbroadcast = _declare("unbroadcast", Trait.BOOKKEEPING | Trait.ALLOCATES)
with_methods = _declare("with_methods", Trait.BOOKKEEPING)

# core/numeric_shadows.py
mirrored_numbers = _declare("mirrored_numbers")
numeric_shadow = _declare("numeric_shadow")
scaled_arrays = _declare("scaled_arrays")

# core/cache_hits.py
as_a_miss = _declare("as_a_miss", Trait.STEERS)
has_converged = _declare("has_converged")
has_hardly_moved = _declare("has_hardly_moved")
has_hardly_run = _declare("has_hardly_run")
refuse_hit = _declare("refuse_hit", Trait.STEERS)
unless_all_hit = _declare("unless_all_hit", Trait.STEERS)
unless_equal = _declare("unless_equal", Trait.STEERS)
unless_hit = _declare("unless_hit", Trait.STEERS)

# core/unknown_objects.py
is_built_in_method = _declare("is_built_in_method")
require_harmless_method = _declare("require_harmless_method", Trait.CHECK)
require_plain_setattr = _declare("require_plain_setattr", Trait.CHECK)

# core/object_shadows.py
attribute_shadow = _declare("attribute_shadow")
cell_shadow = _declare("cell_shadow")
copied_fields = _declare("copied_fields")
forget_attribute = _declare("forget_attribute")
global_shadow = _declare("global_shadow")
items_shadow = _declare("items_shadow")
require_as_stored = _declare("require_as_stored", Trait.CHECK)
require_description = _declare("require_description", Trait.CHECK)
require_same_fields = _declare("require_same_fields", Trait.CHECK)
require_stored = _declare("require_stored", Trait.CHECK)
set_attribute_shadow = _declare("set_attribute_shadow")
shared_blank = _declare("shared_blank")
sharing_shadows = _declare("sharing_shadows")

# core/overlaps.py
require_plain_store = _declare("require_plain_store", Trait.CHECK)

# core/quick.py
HEAP_HEADROOM = _declare("HEAP_HEADROOM")
is_plain_real = _declare("is_plain_real")
is_real_array = _declare("is_real_array")
on_floats = _declare("on_floats")

# core/refusal.py
Refusal = _declare("Refusal", Trait.BOOKKEEPING)
entries_of = _declare("entries_of", Trait.BOOKKEEPING)
function_title = _declare("function_title", Trait.BOOKKEEPING)
has_kind = _declare("has_kind", Trait.BOOKKEEPING)
is_formula = _declare("is_formula", Trait.BOOKKEEPING)
is_scalar_of = _declare("is_scalar_of", Trait.BOOKKEEPING)
is_unchanged = _declare("is_unchanged", Trait.BOOKKEEPING)
outline = _declare("outline", Trait.BOOKKEEPING)
part_at = _declare("part_at", Trait.BOOKKEEPING)
refuse = _declare("refuse", Trait.BOOKKEEPING)
require_inexact = _declare("require_inexact", Trait.CHECK | Trait.BOOKKEEPING)
require_kind = _declare("require_kind", Trait.CHECK | Trait.BOOKKEEPING)
require_no_objects = _declare("require_no_objects", Trait.CHECK | Trait.BOOKKEEPING)
require_number = _declare("require_number", Trait.CHECK | Trait.BOOKKEEPING)
require_plain_index = _declare("require_plain_index", Trait.CHECK | Trait.BOOKKEEPING)
require_real_power = _declare("require_real_power", Trait.CHECK | Trait.BOOKKEEPING)
require_room = _declare("require_room", Trait.CHECK | Trait.BOOKKEEPING)
require_same = _declare("require_same", Trait.CHECK | Trait.BOOKKEEPING)
require_same_outline = _declare("require_same_outline", Trait.CHECK | Trait.BOOKKEEPING)
require_scalar = _declare("require_scalar", Trait.CHECK | Trait.BOOKKEEPING)
require_scalar_kind = _declare("require_scalar_kind", Trait.CHECK | Trait.BOOKKEEPING)
require_truth = _declare("require_truth", Trait.CHECK | Trait.BOOKKEEPING)
require_unchanged = _declare("require_unchanged", Trait.CHECK | Trait.BOOKKEEPING)
require_whole_bound = _declare("require_whole_bound", Trait.CHECK | Trait.BOOKKEEPING)
wrong_kind = _declare("wrong_kind", Trait.BOOKKEEPING)

# core/separation.py
require_out_of_reach = _declare("require_out_of_reach", Trait.CHECK)
require_separate = _declare("require_separate", Trait.CHECK)

# core/shadows.py
Cell = _declare("Cell", Trait.BOOKKEEPING)
Fields = _declare("Fields", Trait.BOOKKEEPING)
as_it_was = _declare("as_it_was", Trait.BOOKKEEPING)
as_shadow = _declare("as_shadow", Trait.BOOKKEEPING)
attribute_names = _declare("attribute_names", Trait.BOOKKEEPING)
blank_shadow = _declare("blank_shadow", Trait.BOOKKEEPING)
cells = _declare("cells", Trait.BOOKKEEPING)
directions = _declare("directions", Trait.BOOKKEEPING)
has_shadow = _declare("has_shadow", Trait.BOOKKEEPING)
input_cells = _declare("input_cells", Trait.BOOKKEEPING)
instance_dict = _declare("instance_dict", Trait.BOOKKEEPING)
is_array = _declare("is_array", Trait.BOOKKEEPING)
is_dict = _declare("is_dict", Trait.BOOKKEEPING)
is_inside = _declare("is_inside", Trait.BOOKKEEPING)
is_number = _declare("is_number", Trait.BOOKKEEPING)
is_sequence = _declare("is_sequence", Trait.BOOKKEEPING)
layout = _declare("layout", Trait.BOOKKEEPING)
mirrored = _declare("mirrored", Trait.BOOKKEEPING)
mirrored_array = _declare("mirrored_array", Trait.BOOKKEEPING)
mirrored_real = _declare("mirrored_real", Trait.BOOKKEEPING)
record_like = _declare("record_like", Trait.BOOKKEEPING)
require_plain = _declare("require_plain", Trait.CHECK | Trait.BOOKKEEPING)
require_shape = _declare("require_shape", Trait.CHECK | Trait.BOOKKEEPING)
same_sequence = _declare("same_sequence", Trait.BOOKKEEPING)
scaled = _declare("scaled", Trait.BOOKKEEPING)
scaled_number = _declare("scaled_number", Trait.BOOKKEEPING)
scaled_numbers = _declare("scaled_numbers", Trait.BOOKKEEPING)
snapshot = _declare("snapshot", Trait.BOOKKEEPING)
stored_attributes = _declare("stored_attributes", Trait.BOOKKEEPING)
total = _declare("total", Trait.BOOKKEEPING)
zero_array = _declare("zero_array", Trait.BOOKKEEPING)
zeros = _declare("zeros", Trait.BOOKKEEPING)

# core/slopes.py
digamma = _declare("digamma")
ieee_power = _declare("ieee_power")
real_only = _declare("real_only", Trait.MARK)
sech_squared = _declare("sech_squared")
share_of_sum = _declare("share_of_sum")
slope_in_base = _declare("slope_in_base")
slope_in_exponent = _declare("slope_in_exponent")
with_slope = _declare("with_slope", Trait.MARK)

# solver_marks.py
seeded_by = _declare("seeded_by")

# core/storage.py
accumulate = _declare("accumulate", Trait.ADDS)
accumulate_read_only = _declare("accumulate_read_only", Trait.BOOKKEEPING)
add_at = _declare("add_at", Trait.ADDS)
add_into = _declare("add_into", Trait.BOOKKEEPING)
add_seed = _declare("add_seed", Trait.BOOKKEEPING)
add_structure = _declare("add_structure", Trait.BOOKKEEPING)
is_basic = _declare("is_basic", Trait.BOOKKEEPING)
is_view = _declare("is_view", Trait.BOOKKEEPING)
item_reverse = _declare("item_reverse", Trait.BOOKKEEPING)
item_shadow = _declare("item_shadow", Trait.BOOKKEEPING)
item_tangent = _declare("item_tangent", Trait.BOOKKEEPING)
keep_shadow_view = _declare("keep_shadow_view", Trait.BOOKKEEPING)
keep_view = _declare("keep_view", Trait.BOOKKEEPING)
own = _declare("own", Trait.BOOKKEEPING | Trait.NEVER_WARNS)
require_indexable = _declare("require_indexable", Trait.CHECK | Trait.BOOKKEEPING)
require_view = _declare("require_view", Trait.CHECK | Trait.BOOKKEEPING)
share_of = _declare("share_of", Trait.BOOKKEEPING)
store_reverse = _declare("store_reverse", Trait.BOOKKEEPING)
store_shadow = _declare("store_shadow", Trait.BOOKKEEPING)
store_tangent = _declare("store_tangent", Trait.BOOKKEEPING)
take_stored = _declare("take_stored", Trait.BOOKKEEPING)
without_axes = _declare("without_axes", Trait.BOOKKEEPING)

# core/syntax.py
add_other_keys = _declare("add_other_keys", Trait.BOOKKEEPING)
cell_of = _declare("cell_of", Trait.BOOKKEEPING)
class_key = _declare("class_key", Trait.BOOKKEEPING)
code_checksum = _declare("code_checksum", Trait.BOOKKEEPING)
code_key = _declare("code_key", Trait.BOOKKEEPING)
default_of = _declare("default_of", Trait.BOOKKEEPING)
field_default = _declare("field_default", Trait.BOOKKEEPING)
field_from_factory = _declare("field_from_factory", Trait.BOOKKEEPING)
has_keys = _declare("has_keys", Trait.BOOKKEEPING)
indexable = _declare("indexable", Trait.BOOKKEEPING)
key_of_class = _declare("key_of_class", Trait.BOOKKEEPING)
key_of_code = _declare("key_of_code", Trait.BOOKKEEPING)
make_function = _declare("make_function", Trait.BOOKKEEPING)
matches_sequence = _declare("matches_sequence", Trait.BOOKKEEPING)
nested_code = _declare("nested_code", Trait.BOOKKEEPING)
new_object = _declare("new_object", Trait.BOOKKEEPING)
new_partial = _declare("new_partial", Trait.BOOKKEEPING)
require_keys_among = _declare("require_keys_among", Trait.CHECK | Trait.BOOKKEEPING)
require_keys_apart_from = _declare("require_keys_apart_from", Trait.CHECK | Trait.BOOKKEEPING)
require_length = _declare("require_length", Trait.CHECK | Trait.BOOKKEEPING)
split_starred = _declare("split_starred", Trait.BOOKKEEPING)
unchanged = _declare("unchanged", Trait.BOOKKEEPING)

# lifted/lifted.py
Elementary = _declare("Elementary")
apply_lifted = _declare("apply_lifted")
at_one_point = _declare("at_one_point")
bare = _declare("bare")
exact_like = _declare("exact_like")
ieee_quotient = _declare("ieee_quotient")
slope_of_modulus = _declare("slope_of_modulus")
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
require_objects = _declare("require_objects", Trait.CHECK)
stand_in_for = _declare("stand_in_for")
with_room = _declare("with_room")
write_back = _declare("write_back")

# lifted/lifted_exceptions.py
any_foreign = _declare("any_foreign")
as_floats = _declare("as_floats")
raising_alike = _declare("raising_alike")

# lifted/lifted_rules.py
StatedRule = _declare("StatedRule")
by_stated_rule = _declare("by_stated_rule")

# lifted/lifted_solvers.py
note_order = _declare("note_order")
order_of_call = _declare("order_of_call")
repeated_chord_steps = _declare("repeated_chord_steps")
steps_for_order = _declare("steps_for_order")

# lifted/lifted_structures.py
if_built_in = _declare("if_built_in")
leave_global_plain = _declare("leave_global_plain")
leave_plain = _declare("leave_plain")
plain = _declare("plain")

# lifted/rounding.py
indicators_of = _declare("indicators_of")
magnitudes_of = _declare("magnitudes_of")
operand_error = _declare("operand_error")
storage_error = _declare("storage_error")
tallied = _declare("tallied")

# lifted/series.py
checked_order = _declare("checked_order")
coefficients_of = _declare("coefficients_of")
variable_to_order = _declare("variable_to_order")

# linear_algebra/linalg.py
require_exact_rank = _declare("require_exact_rank", Trait.CHECK)
require_square = _declare("require_square", Trait.CHECK)
with_log_determinant = _declare("with_log_determinant", Trait.MARK)

# linear_algebra/spectra.py
require_real_vectors = _declare("require_real_vectors", Trait.CHECK)
with_eigenvalues = _declare("with_eigenvalues", Trait.MARK)
with_eigenvectors = _declare("with_eigenvectors", Trait.MARK)
with_general_eigenvalues = _declare("with_general_eigenvalues", Trait.MARK)
with_general_eigenvectors = _declare("with_general_eigenvectors", Trait.MARK)

# linear_algebra/svd.py
with_left_vectors = _declare("with_left_vectors", Trait.MARK)
with_singular_values = _declare("with_singular_values", Trait.MARK)
with_triplet_values = _declare("with_triplet_values", Trait.MARK)

# linear_algebra/triangular.py
with_orthogonal_factor = _declare("with_orthogonal_factor", Trait.MARK)

# marks.py
add_derivative = _declare("add_derivative", Trait.MARK | Trait.BOOKKEEPING)
constant = _declare("constant", Trait.MARK | Trait.BOOKKEEPING)
copy_of = _declare("copy_of", Trait.BOOKKEEPING)
derivative_of_call = _declare("derivative_of_call", Trait.MARK | Trait.BOOKKEEPING)
is_jacobian = _declare("is_jacobian", Trait.BOOKKEEPING)
perturbation = _declare("perturbation", Trait.MARK | Trait.BOOKKEEPING)
pick_partial = _declare("pick_partial", Trait.BOOKKEEPING)
pull_partial = _declare("pull_partial", Trait.BOOKKEEPING)
push_partial = _declare("push_partial", Trait.BOOKKEEPING)
specialised = _declare("specialised", Trait.MARK | Trait.BOOKKEEPING)
stop_derivative = _declare("stop_derivative", Trait.BOOKKEEPING)
with_derivative = _declare("with_derivative", Trait.MARK | Trait.BOOKKEEPING)
zeros_for = _declare("zeros_for", Trait.BOOKKEEPING)

# matrices/batches.py
BatchSweeps = _declare("BatchSweeps")
as_point_array = _declare("as_point_array")
as_points = _declare("as_points")
at_point = _declare("at_point")
over_points = _declare("over_points")
require_directions = _declare("require_directions", Trait.CHECK)

# matrices/jacobians.py
SingleSweeps = _declare("SingleSweeps")
Sweeps = _declare("Sweeps", Trait.ALLOCATES)
add_column = _declare("add_column")
dense_hessian = _declare("dense_hessian")
dense_jacobian = _declare("dense_jacobian")
from_tangents = _declare("from_tangents")
unit_directions = _declare("unit_directions")

# matrices/lanes.py
along = _declare("along", Trait.NEVER_WARNS | Trait.UNSHARED)
along_selected = _declare("along_selected")
in_lane = _declare("in_lane")
view_of_lane = _declare("view_of_lane")
sparing_lanes = _declare("sparing_lanes")

# matrices/quick_jacobians.py
QuickSweeps = _declare("QuickSweeps")

# matrices/sparsity.py
sparse_matrix = _declare("sparse_matrix")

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

# numpy/selection.py
added_at = _declare("added_at")

# scipy/densities.py
require_plain_covariance = _declare("require_plain_covariance", Trait.CHECK)

# scipy/scipy_linalg.py
require_one_matrix = _declare("require_one_matrix", Trait.CHECK)
with_lu = _declare("with_lu", Trait.MARK)

# scipy/special.py
log_of_quotient = _declare("log_of_quotient")

# scipy/special_gamma.py
beta_slope = _declare("beta_slope")
digamma_gap = _declare("digamma_gap")
rgamma_slope = _declare("rgamma_slope")
trigamma = _declare("trigamma")

# solvers/fixed_points.py
require_kept = _declare("require_kept", Trait.CHECK)
resumed = _declare("resumed")
settled = _declare("settled")
steps_to_settle = _declare("steps_to_settle")

# solvers/flows.py
with_flow = _declare("with_flow", Trait.MARK)

# solvers/implicit.py
chord_step = _declare("chord_step")
implicit_solution = _declare("implicit_solution")
require_real_root = _declare("require_real_root", Trait.CHECK)
require_regular = _declare("require_regular", Trait.CHECK)
require_simple_root = _declare("require_simple_root", Trait.CHECK)
require_uncoupled = _declare("require_uncoupled", Trait.CHECK)

# solvers/jumps.py
require_continuous = _declare("require_continuous", Trait.CHECK)
require_steady_integrand = _declare("require_steady_integrand", Trait.CHECK)
require_steady_rate = _declare("require_steady_rate", Trait.CHECK)

# solvers/parameters.py
overlaid = _declare("overlaid")
without_keys = _declare("without_keys")

# solvers/sensitivities.py
require_same_solution = _declare("require_same_solution", Trait.CHECK)


# The sets that passes ask.
CHECKS = _having(Trait.CHECK)
STEERING = _having(Trait.STEERS)
MARKS = _having(Trait.MARK)
ADDITIONS = _having(Trait.ADDS)
PRODUCTS = _having(Trait.MULTIPLIES)
BOOKKEEPING = _having(Trait.BOOKKEEPING)
NEVER_WARNING = _having(Trait.NEVER_WARNS)
WITH_UNSHARED_RESULT = _having(Trait.UNSHARED)
ALLOCATING = _having(Trait.ALLOCATES)
COMPILED = _having(Trait.COMPILED)
