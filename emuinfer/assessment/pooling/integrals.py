"""The compiled integral of each Gaussian term of a likelihood, against a normal population.

    Symbol   Meaning
    μ, Σ     The population's mean for this subject, and its covariance
    c, h     The term's centre, and its logarithm there
    g, P     The slope of its logarithm there, and its precision
    r        The slope of its logarithm at μ, which is g − P (μ − c)

The product of the term and the population's density is a multiple of a normal density, with

    covariance  C = (Σ⁻¹ + P)⁻¹,
    mean        m = μ + C r,
    log integral  = h + (r + g)·(μ − c)/2 + r·(m − μ)/2 − ½ log(det Σ / det C).

Both the population and the term end at the subject's bounds. So the integral is multiplied by the
mass of N(m, C) within those, and divided by the mass of N(μ, Σ) within them.
"""

import numpy as np

from emuinfer.assessment.pooling.likelihoods import GaussianTerms
from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiler.jit import inner, kernel
from emuinfer.machinery.compiler.normal import LOG_ROOT_2PI, log_mass_between

_FAR_SDS = 5.5  # a bound that is further from the mean cuts off under 2e-8, and is ignored


@kernel
def integrate(
    terms: GaussianTerms,
    first_terms: Array,
    truncate_terms: bool,
    limits: Floats,
    means: Floats,
    covariances: Floats,
    log_integrals: Floats,
    product_means: Floats,
    product_covariances: Floats,
    scratch: Floats,
) -> None:
    """Integrate every subject's terms against each of some populations.

    Args:
        terms: Those of all the subjects, one subject after another.
        first_terms: The index of each subject's first term, and lastly the number of terms.
        truncate_terms: Whether the terms end at the limits, as the population always does.
        limits: As (subject, lower or upper, parameter).
        means: μ, as (population, subject, parameter).
        covariances: Σ, as (population, parameter, parameter).
        log_integrals: Receives the results, as (population, term).
        product_means: Receives m, as (population, term, parameter). If m is not wanted, one row may
            serve all the populations.
        product_covariances: Receives C likewise.
        scratch: Has room for two matrices and two vectors, one below another.
    """
    dimension = means.shape[2]
    population_precision = scratch[:dimension]
    work_matrix = scratch[dimension:-2]
    slope_at_mean = scratch[-2]
    work_vector = scratch[-1]
    for population in range(means.shape[0]):
        covariance = covariances[population]
        _copy(covariance, population_precision)
        determinant = _invert(population_precision)
        row = population % product_means.shape[0]
        for subject in range(means.shape[1]):
            mean, box = means[population, subject], limits[subject]
            log_mass = _log_mass_within(box, mean, covariance, work_vector, work_matrix)
            for k in range(first_terms[subject], first_terms[subject + 1]):
                product_mean = product_means[row, k]
                product_covariance = product_covariances[row, k]
                total = terms.log_values[k]

                # Find r and C⁻¹, and carry the term's logarithm from c to μ.
                for i in range(dimension):
                    slope_at_mean[i] = terms.slopes[k, i]
                    for j in range(dimension):
                        precision = terms.precisions[k, i, j]
                        slope_at_mean[i] -= precision * (mean[j] - terms.centres[k, j])
                        product_covariance[i, j] = population_precision[i, j] + precision
                    offset = mean[i] - terms.centres[k, i]
                    total += 0.5 * (slope_at_mean[i] + terms.slopes[k, i]) * offset
                total -= 0.5 * np.log(determinant * _invert(product_covariance))

                # Find m, and add what the product gains from μ to m.
                for i in range(dimension):
                    product_mean[i] = mean[i]
                    for j in range(dimension):
                        product_mean[i] += product_covariance[i, j] * slope_at_mean[j]
                    total += 0.5 * slope_at_mean[i] * (product_mean[i] - mean[i])

                if truncate_terms:
                    total += _log_mass_within(
                        box, product_mean, product_covariance, work_vector, work_matrix
                    )
                log_integrals[population, k] = total - log_mass


@inner
def _copy(source: Floats, destination: Floats) -> None:
    """Copy one matrix into another."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            destination[i, j] = source[i, j]


@inner
def _invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place, and return the determinant that it had.

    This is Gauss-Jordan elimination, which needs no pivoting for such a matrix.
    """
    determinant = 1.0
    for k in range(matrix.shape[0]):
        determinant *= matrix[k, k]
        inverse_pivot = 1.0 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(matrix.shape[0]):
            matrix[k, j] *= inverse_pivot
        for i in range(matrix.shape[0]):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(matrix.shape[0]):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant


@inner
def _log_mass_within(
    box: Floats, mean: Floats, covariance: Floats, cut_mean: Floats, cut_covariance: Floats
) -> float:
    """Return the log of a normal distribution's mass within a box, approximately.

    One axis is truncated at a time, and the others are taken to stay normal, with the moments that
    the truncation leaves them (Mendell and Elston 1974). That is exact unless the bounds cut two
    axes that are correlated. A standard normal variable that is truncated to (a, b) has

        mass Z = Φ(b) − Φ(a),   mean s = (φ(a) − φ(b))/Z,   variance 1 − s² − (b φ(b) − a φ(a))/Z.

    Args:
        box: A row of lower bounds, and a row of upper bounds.
        mean: That of the distribution.
        covariance: That of the distribution.
        cut_mean: Work space, for the mean after the truncations so far.
        cut_covariance: Work space, for the covariance after them.
    """
    dimension = mean.size
    first_cut_axis = dimension
    for i in range(dimension):
        cut_mean[i] = mean[i]
        distance = min(mean[i] - box[0, i], box[1, i] - mean[i])  # to the nearer bound
        if distance < 0.0 or distance * distance < _FAR_SDS**2 * covariance[i, i]:
            first_cut_axis = min(first_cut_axis, i)
    if first_cut_axis < dimension:
        _copy(covariance, cut_covariance)

    total = 0.0
    for k in range(first_cut_axis, dimension):
        sd = np.sqrt(cut_covariance[k, k])
        a, b = (box[0, k] - cut_mean[k]) / sd, (box[1, k] - cut_mean[k]) / sd
        if a < -_FAR_SDS and b > _FAR_SDS:
            continue
        log_mass = log_mass_between(a, b)
        total += log_mass
        if k + 1 == dimension:
            break
        density_at_a = np.exp(-0.5 * a * a - LOG_ROOT_2PI - log_mass)
        density_at_b = np.exp(-0.5 * b * b - LOG_ROOT_2PI - log_mass)
        shift = density_at_a - density_at_b
        lost_variance = min(max(shift * shift + b * density_at_b - a * density_at_a, 0.0), 1.0)
        # The later axes follow this one by their regressions on it.
        for i in range(k + 1, dimension):
            cut_mean[i] += shift * cut_covariance[i, k] / sd
            for j in range(k + 1, dimension):
                cut_covariance[i, j] -= (
                    lost_variance * cut_covariance[i, k] * cut_covariance[k, j]
                ) / cut_covariance[k, k]
    return total
