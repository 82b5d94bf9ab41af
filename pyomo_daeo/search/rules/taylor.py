"""Lower bounds of the objective over a box, at the span's middle, by expansion about the box's middle."""

import math

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.small_matrices import invert, magnitude, midpoint_radius, product
from pyomo_daeo.search.workspace import EPS, MIDDLE, SCRATCH, Program, Work

SLOPE, OFFSET, LOW, HIGH, FLOOR, WEIGHT, CENTRE, PULL, STEP, LOWEST, TILT = range(SCRATCH, SCRATCH + 11)
FORM, FACTOR, INVERSE = range(3)
# No tangent to an entropy term touches below this fraction of the box's middle.
TRACE = 1e-12


@kernel
def mean_value_drop(program: Program, work: Work) -> float:
    """Bound how far the objective falls below its value at the box's middle; inf with entropy terms."""
    drop = 0.0
    for i in range(len(program.entropy)):
        if program.entropy[i] > 0:
            return math.inf
        slot = program.jacobian[0, i]
        drop += product(magnitude(work.wide[slot, 0], work.wide[slot, 1]), work.radius[i])
    return drop * (1 + (len(program.entropy) + 2) * EPS)


@kernel
def _quadratic(program: Program, work: Work) -> tuple[int, float]:
    """Set up g s + s Q s / 2, a minorant in units of the radii. Returns its size, and what g's width costs.

    An entropy term has a curvature of at least FLOOR in the box, which Q borrows from it.
    """
    vectors, form = work.vectors, work.matrices[FORM]
    count, cost = 0, 0.0
    for i in range(len(program.entropy)):
        radius = work.radius[i]
        if radius > 0:
            a = count
            count += 1
            work.order[0, a] = i
            slot = program.jacobian[0, i]
            centre, doubt = midpoint_radius(work.centre[slot, 0], work.centre[slot, 1])
            cost += doubt * radius
            vectors[SLOPE, a], vectors[OFFSET, a] = (centre + vectors[TILT, i]) * radius, 0.0
            vectors[WEIGHT, a], vectors[CENTRE, a] = program.entropy[i], vectors[MIDDLE, i]
            vectors[LOW, a] = (work.box[i, 0] - vectors[MIDDLE, i]) / radius
            vectors[HIGH, a] = (work.box[i, 1] - vectors[MIDDLE, i]) / radius
            top = max(work.box[i, 1], TRACE * vectors[MIDDLE, i])
            floor = program.entropy[i] * radius * (radius / top) if program.entropy[i] > 0 else 0.0
            vectors[FLOOR, a] = floor * (1 - 8 * EPS)
            form[a, a] = work.wide[program.hessian[i, i], 0] * radius * radius + vectors[FLOOR, a]
            for b in range(a):
                slot = program.hessian[i, work.order[0, b]]
                centre, doubt = midpoint_radius(work.wide[slot, 0], work.wide[slot, 1])
                scale = radius * work.radius[work.order[0, b]]
                form[a, b] = form[b, a] = centre * scale
                form[a, a] -= doubt * scale
                form[b, b] -= doubt * scale
                cost += 4 * (len(program.entropy) + 4) * EPS * doubt * scale
    return count, cost


@kernel
def _convexify(work: Work, count: int) -> float:
    """Raise the FORM's diagonal by E until it is semidefinite. As |s| <= 1, that costs trace(E) / 2."""
    form, factor = work.matrices[FORM], work.matrices[FACTOR]
    cost = 0.0
    for modify in range(2):
        for a in range(count):
            for b in range(a + 1):
                factor[a, b] = form[a, b]
        definite = True
        for k in range(count):
            pivot = factor[k, k]
            if modify:
                least = 0.0
                for a in range(k + 1, count):
                    # A stiff neighbour can absorb the coupling, at no cost.
                    coupling = abs(factor[a, k])
                    least += coupling * max(coupling / factor[a, a], EPS) if coupling < factor[a, a] else coupling
                if pivot < least:
                    form[k, k] += least - pivot
                    cost += 0.5 * (least - pivot)
                    pivot = least
            elif not pivot > 0:
                definite = False
                break
            for a in range(k + 1, count if pivot > 0 else 0):
                ratio = factor[a, k] / pivot
                for b in range(k + 1, a + 1):
                    factor[a, b] -= ratio * factor[b, k]
        if definite:
            break
    return cost


@kernel
def _relax_axis(work: Work, a: int, count: int) -> None:
    """Move one OFFSET towards the minimum along its axis."""
    vectors, form = work.vectors, work.matrices[FORM]
    slope = vectors[SLOPE, a]
    for b in range(count):
        slope += form[a, b] * vectors[OFFSET, b]
    offset, weight = vectors[OFFSET, a], vectors[WEIGHT, a]
    if weight > 0:
        # Newton's step in log y, which also suits a trace.
        radius = work.radius[work.order[0, a]]
        y = max(vectors[CENTRE, a] + radius * offset, TRACE * vectors[CENTRE, a])
        slope += weight * radius * (1 + math.log(y)) - vectors[FLOOR, a] * offset
        rise = max(weight * radius + (form[a, a] - vectors[FLOOR, a]) * y / radius, 0.1 * weight * radius)
        offset = (y * math.exp(max(min(-slope / rise, 3.0), -25.0)) - vectors[CENTRE, a]) / radius
    elif form[a, a] > 0:
        offset -= slope / form[a, a]
    else:
        offset = -1.0 if slope > 0 else 1.0
    vectors[OFFSET, a] = min(max(offset, vectors[LOW, a]), vectors[HIGH, a])


@kernel
def _slide(work: Work, count: int) -> bool:
    """Newton's step in the OFFSETs that are inside the box. Steps along the axes cannot follow a narrow valley."""
    vectors, matrices, inside = work.vectors, work.matrices, 0
    for a in range(count):
        if vectors[WEIGHT, a] == 0 and vectors[LOW, a] < vectors[OFFSET, a] < vectors[HIGH, a]:
            work.order[1, inside], vectors[PULL, inside] = a, -vectors[SLOPE, a]
            for b in range(count):
                vectors[PULL, inside] -= matrices[FORM, a, b] * vectors[OFFSET, b]
            inside += 1
    for k in range(inside):
        for j in range(inside):
            matrices[FACTOR, k, j] = matrices[FORM, work.order[1, k], work.order[1, j]] * (1 + 8 * EPS * (j == k))
    if inside < 2 or not invert(matrices[FACTOR], matrices[INVERSE], inside):
        return False
    length = 1.0
    for k in range(inside):
        a, step = work.order[1, k], 0.0
        for j in range(inside):
            step += matrices[INVERSE, k, j] * vectors[PULL, j]
        if not abs(step) < math.inf:
            return False
        vectors[STEP, k] = step
        length = min(length, abs((vectors[HIGH if step > 0 else LOW, a] - vectors[OFFSET, a]) / step))
    for k in range(inside):
        a = work.order[1, k]
        vectors[OFFSET, a] = min(max(vectors[OFFSET, a] + length * vectors[STEP, k], vectors[LOW, a]), vectors[HIGH, a])
    return True


@kernel
def _tangent_bound(work: Work, count: int) -> tuple[float, float]:
    """The convex minorant's value at the OFFSET, and the least value in the box of its tangent there."""
    vectors, form = work.vectors, work.matrices[FORM]
    value = drop = size = 0.0
    for a in range(count):
        offset, weight = vectors[OFFSET, a], vectors[WEIGHT, a]
        bend = 0.0
        for b in range(count):
            bend += form[a, b] * vectors[OFFSET, b]
            size += abs(form[a, b])
        slope = vectors[SLOPE, a] + bend
        value += (vectors[SLOPE, a] + 0.5 * bend) * offset
        size += abs(vectors[SLOPE, a]) + vectors[FLOOR, a]
        if weight > 0:
            # The tangent to the entropy term touches at y, which is the OFFSET's point but for rounding.
            radius = work.radius[work.order[0, a]]
            y = max(vectors[CENTRE, a] + radius * offset, TRACE * vectors[CENTRE, a])
            touch = (y - vectors[CENTRE, a]) / radius
            logarithm = math.log(y)
            rise = weight * radius * (1 + logarithm) - vectors[FLOOR, a] * touch
            value += weight * y * logarithm - 0.5 * vectors[FLOOR, a] * touch * touch + rise * (offset - touch)
            slope += rise
            size += weight * (y + radius) * (1 + abs(logarithm))
        drop += min(slope * (vectors[LOW, a] - offset), slope * (vectors[HIGH, a] - offset))
    return value, value + drop - 4 * (count + 4) * (count + 1) * EPS * size


@kernel
def taylor_bound(program: Program, work: Work, target: float) -> float:
    """Bound from below the change of the tape's objective from the box's middle, plus the entropy terms.

    The linear function with the slopes TILT is added to it.

    The terms of axes without width are left out. The bound is refined only while it may reach `target`.
    The point where it is attained goes into LOWEST.
    """
    count, cost = _quadratic(program, work)
    cost = (cost + _convexify(work, count)) * (1 + 4 * (count + 4) * EPS)
    if not cost < math.inf:
        return -math.inf
    best = -math.inf
    for _ in range(6):
        for a in range(count):
            _relax_axis(work, a, count)
        for a in range(count if _slide(work, count) else 0):
            _relax_axis(work, a, count)
        value, bound = _tangent_bound(work, count)
        if bound - cost > best:
            best = bound - cost
        if best >= target or not value - cost >= target:
            break
    for a in range(count):
        i = work.order[0, a]
        point = work.vectors[MIDDLE, i] + work.radius[i] * work.vectors[OFFSET, a]
        work.vectors[LOWEST, i] = min(max(point, work.box[i, 0]), work.box[i, 1])
    return best - EPS * abs(best)
