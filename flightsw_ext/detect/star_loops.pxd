cdef extern from "star_loops.h" nogil:
    enum:
        LANES
        MAX_PATCH
        KNOTS

    ctypedef struct Samples:
        int count
        float* x
        float* y
        float* value
        float* weight
        unsigned char* colour

    ctypedef struct Light:
        float* share
        float* dx
        float* dy

    ctypedef struct StarModel:
        float flux, sky_variance, counts_an_electron, gain_error, place_sigma_px

    ctypedef struct StarSums:
        double[9] normal
        double[3] gradient
        double chi2, trust, explained, photon_excess, photon_weight

    int padded(int count)
    void plane_sums(const Samples* sky, double* normal, double* moments)
    float subtract_plane(Samples* samples, const double* plane)
    int drop_from(Samples* samples, float limit)
    void add_light(Light*, const Samples*, const float* table, float knots_a_square_pixel, float x, float y, float part)
    float linear_flux(const Samples* lit, const Light* light)
    void star_sums(const Samples* lit, const Light* light, StarModel star, int first, int stop, StarSums* sums)
