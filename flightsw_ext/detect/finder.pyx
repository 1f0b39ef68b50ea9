"""Star finding in one pass over the pixels.

A few rows of each tile give its sky level and noise. A vectorised scan flags 2 x 2 boxes that stand
out from that. Their peaks are examined brightest first: each must be ringed by even sky, which roofs,
branches and cloud edges are not, and then its footprint is measured (footprint.pxd).

When asked, a crowded image's sharp peaks are passed over before any is measured: particle hits and hot
pixels have not been through the optics, and would otherwise use up the room for stars.

It tolerates gradients, vignetting, saturation, defocus and trails. It loses stars that touch the
border or a brighter star, and mistakes hot pixels for stars once demosaicing has smeared them.
"""
cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from flightsw_ext.arrays cimport Plane, as_plane, data_of, new_doubles
from flightsw_ext.detect.footprint cimport (
    Flood,
    Background,
    Place,
    brightest_in_box,
    is_hot,
    is_inner,
    is_marked,
    mark_bytes,
    measure,
)
from flightsw_ext.detect.pixels cimport (
    BLOCK_COLUMNS,
    NOISE_LAG,
    STRIP_ROWS,
    TILE_WIDTH,
    Pixel,
    block_summits,
    box_means,
    box_sum,
    least_step,
    lowest_bit,
    prefetch,
    strip_hits,
    tile_sums,
)
from flightsw_ext.match.spots cimport MAX_SPOTS

import numpy as np

cdef enum:
    MAX_SIDE = 32768
    MAX_TILES = 512  # across
    TILE_ROWS = 64
    SAMPLE_ROWS = 4
    MAX_PEAKS = 16384
    GRADES = 320  # of brightness: 16 to each doubling

cdef float PIXEL_NOISE = 1.8  # in noises of a box mean: 2 if pixels are independent, less after JPEG
cdef float LEAST_WIDTH = 0.3  # a Gaussian with a sigma of 0.6 pixel, wherever it lies in its pixel
cdef int CROWDED_PEAKS = 300
cdef int ENOUGH_BROAD_PEAKS = 10  # with fewer, the stars themselves are sharp
cdef float ROUNDING = 0.5  # what two rounded means add on average

SIDE_LIMIT = MAX_SIDE

ctypedef struct Peak:
    Place place
    Background tile
    float box  # the mean of its 2 x 2 box
    int next  # in its grade

ctypedef struct Ring:
    float low, middle, high

ctypedef struct Four:
    int a, b, c, d


cdef inline Four in_order(int a, int b, int c, int d) noexcept nogil:
    cdef int one = max(min(a, b), min(c, d)), other = min(max(a, b), max(c, d))
    return Four(min(min(a, b), min(c, d)), min(one, other), max(one, other), max(max(a, b), max(c, d)))


cdef inline Ring ring_around(const Pixel* pixels, const Plane* plane, Place centre, int radius) noexcept nogil:
    """Quartiles and a trimmed mean of eight pixels, so that a trail or a neighbour crossing the ring is ignored."""
    cdef int slant = (radius * 23 + 16) >> 5, right = plane.width - 1, bottom = plane.height - 1
    cdef const Pixel* upper = &pixels[max(centre.y - slant, 0) * plane.stride]
    cdef const Pixel* level = &pixels[centre.y * plane.stride]
    cdef const Pixel* lower = &pixels[min(centre.y + slant, bottom) * plane.stride]
    cdef Four slanted = in_order(
        upper[max(centre.x - slant, 0)], upper[min(centre.x + slant, right)],
        lower[max(centre.x - slant, 0)], lower[min(centre.x + slant, right)],
    )
    cdef Four upright = in_order(
        level[max(centre.x - radius, 0)], level[min(centre.x + radius, right)],
        pixels[max(centre.y - radius, 0) * plane.stride + centre.x],
        pixels[min(centre.y + radius, bottom) * plane.stride + centre.x],
    )
    # Pairing one order with the reverse of the other splits the eight into the lower four and the upper four.
    cdef Four low = in_order(
        min(slanted.a, upright.d), min(slanted.b, upright.c), min(slanted.c, upright.b), min(slanted.d, upright.a)
    )
    cdef Four high = in_order(
        max(slanted.a, upright.d), max(slanted.b, upright.c), max(slanted.c, upright.b), max(slanted.d, upright.a)
    )
    return Ring(low.c, 0.25 * (low.c + low.d + high.a + high.b), high.b)


cdef inline float low_median(uint32_t[SAMPLE_ROWS][MAX_TILES] samples, int tile) noexcept nogil:
    """The mean of the middle two of four, but held near the lesser: stars only ever add."""
    cdef Four sums = in_order(samples[0][tile], samples[1][tile], samples[2][tile], samples[3][tile])
    return min(0.5 * (sums.b + sums.c), 1.25 * sums.b)


@cython.final
cdef class Finder:
    """Work space for images of one size."""

    cdef readonly tuple shape
    cdef int height, width
    cdef object mark_store, line_store
    cdef Plane plane
    cdef Flood flood
    cdef float sigmas, least_noise
    cdef bint drops_hits
    cdef int tiles, tile_length, peak_count, spot_count, least_grade
    cdef int[MAX_TILES] tile_start
    cdef Background[MAX_TILES] backgrounds  # of box means, for the present row of tiles
    cdef Peak[MAX_PEAKS] peaks
    cdef int[GRADES] first_peak
    cdef double[MAX_SPOTS][3] spots

    def __init__(self, int height, int width):
        if not (0 <= height <= MAX_SIDE and 0 <= width <= MAX_SIDE):
            raise ValueError(f"an image of {width} x {height} pixels is over the limit of {MAX_SIDE} a side")
        self.shape, self.height, self.width = (height, width), height, width
        self.mark_store = np.zeros(height * width // 64 + 1, np.uint64)
        self.line_store = np.zeros((4, width // 4 + TILE_WIDTH), np.uint64)
        self.flood.marks = <uint64_t*>data_of(self.mark_store)
        self.tiles = (width + TILE_WIDTH - 1) // TILE_WIDTH
        self.tile_length = min(<int>TILE_WIDTH, width - 1 - NOISE_LAG)
        for tile in range(self.tiles):
            self.tile_start[tile] = min(tile * TILE_WIDTH, width - 1 - NOISE_LAG - self.tile_length)

    def search(self, image, float sigmas, bint keep_sharp, int wanted, bint drop_hits=False):
        """Find up to `wanted` of the brightest stars, and return how many."""
        image = as_plane(image, &self.plane)
        if self.plane.height != self.height or self.plane.width != self.width:
            raise ValueError(f"this finder is for images of shape {self.shape}, not {image.shape}")
        self.drops_hits = drop_hits
        self.sigmas, self.flood.keep_sharp, self.spot_count = sigmas, keep_sharp, 0
        if min(self.plane.width, self.plane.height) <= BLOCK_COLUMNS + 2:
            return 0
        cdef uint64_t* lines = <uint64_t*>data_of(self.line_store)
        with nogil:
            if self.plane.wide:
                scan(self, <const uint16_t*>self.plane.pixels, lines)
                examine(self, <const uint16_t*>self.plane.pixels, min(wanted, <int>MAX_SPOTS))
            else:
                scan(self, <const uint8_t*>self.plane.pixels, lines)
                examine(self, <const uint8_t*>self.plane.pixels, min(wanted, <int>MAX_SPOTS))
        return self.spot_count

    def found(self):
        return new_doubles(&self.spots[0][0], self.spot_count, 3)

    cdef void add_peak(self, Peak peak) noexcept nogil:
        """File a peak under its grade. When full, the faintest gives up its place."""
        cdef float height = peak.box - peak.tile.level
        cdef int slot, grade
        memcpy(&grade, &height, 4)  # a float's exponent and leading bits are a cheap logarithm
        grade = min(max(grade // (1 << 19) - 16 * 125, 0), GRADES - 1)
        if self.peak_count < MAX_PEAKS:
            slot = self.peak_count
            self.peak_count += 1
        else:
            while self.first_peak[self.least_grade] < 0:
                self.least_grade += 1
            if grade <= self.least_grade:
                return
            slot = self.first_peak[self.least_grade]
            self.first_peak[self.least_grade] = self.peaks[slot].next
        peak.next = self.first_peak[grade]
        self.peaks[slot] = peak
        self.first_peak[grade] = slot


cdef void scan(Finder finder, const Pixel* pixels, uint64_t* lines) noexcept nogil:
    cdef const Plane* plane = &finder.plane
    cdef int words = plane.width // 4 + TILE_WIDTH, per_word = 8 // sizeof(Pixel), block_words = sizeof(Pixel)
    cdef Pixel* threshold = <Pixel*>&lines[words]
    cdef uint64_t* hit_words = &lines[2 * words]
    cdef Pixel* scratch = <Pixel*>&lines[3 * words]
    cdef Pixel* hits = <Pixel*>hit_words
    cdef int strip, top, group, block, word, x
    cdef uint32_t step = 65535
    for x in range(1, 8):
        step = min(step, least_step(&pixels[plane.height * x // 8 * plane.stride], plane.width))
    # A sky clipped to black shows no noise, yet single steps of the converter are still not stars.
    finder.least_noise = 0.4 * (step + 1 if step < 257 and step < <Pixel>(-1) else 1)
    finder.peak_count = finder.least_grade = 0
    memset(finder.first_peak, -1, sizeof(finder.first_peak))
    memset(hit_words, 0, 8 * words)
    for strip in range((plane.height - 2) // STRIP_ROWS + 1):
        top = min(strip * STRIP_ROWS, plane.height - 1 - STRIP_ROWS)
        if strip * STRIP_ROWS % TILE_ROWS == 0:
            survey(finder, pixels, max(0, min(top, plane.height - 1 - TILE_ROWS)), scratch, <Pixel*>lines, threshold)
        strip_hits(&pixels[top * plane.stride], plane.stride, plane.width, threshold, scratch, hits)
        for group in range(0, plane.width // per_word + 1, 4):
            if not hit_words[group] | hit_words[group + 1] | hit_words[group + 2] | hit_words[group + 3]:
                continue
            for block in range(4 // block_words):
                word = group + block * block_words
                if hit_words[word] | hit_words[word + block_words - 1]:
                    find_peaks(finder, pixels, word * per_word, strip * STRIP_ROWS, top + STRIP_ROWS, threshold, hits)


cdef void survey(
    Finder finder, const Pixel* pixels, int top, Pixel* scratch, Pixel* means, Pixel* threshold
) noexcept nogil:
    """Level, noise and threshold for one row of tiles."""
    cdef const Plane* plane = &finder.plane
    cdef uint32_t[SAMPLE_ROWS][MAX_TILES] sums, roughness
    cdef int sample, tile, x, rows = min(<int>TILE_ROWS, plane.height - 1)
    cdef Background background
    cdef Pixel limit
    for sample in range(SAMPLE_ROWS):
        x = top + rows * (2 * sample + 1) // (2 * SAMPLE_ROWS)
        box_means(&pixels[x * plane.stride], plane.stride, plane.width, scratch, means)
        tile_sums(means, finder.tile_start, finder.tiles, finder.tile_length, sums[sample], roughness[sample])
    for tile in range(finder.tiles):
        background.level = low_median(sums, tile) / finder.tile_length
        background.noise = max(0.886 * low_median(roughness, tile) / finder.tile_length, finder.least_noise)
        limit = <Pixel>min(background.level + finder.sigmas * background.noise, <float><Pixel>(-1))
        background.level = max(background.level - min(ROUNDING, background.level / 2), <float>0)
        finder.backgrounds[tile] = background
        for x in range(tile * TILE_WIDTH, (tile + 1) * TILE_WIDTH):
            threshold[x] = limit


cdef inline void find_peaks(
    Finder finder, const Pixel* pixels, int left, int top, int stop, const Pixel* threshold, const Pixel* hits
) noexcept nogil:
    """File the peaks in one block of a strip. At the image's edge the block is moved inward."""
    cdef const Plane* plane = &finder.plane
    cdef Py_ssize_t stride = plane.stride
    cdef int x, y, bit, first = max(top, 1), start = min(max(left, 1), plane.width - 2 - BLOCK_COLUMNS)
    cdef Peak peak
    cdef uint64_t summits = block_summits(
        &pixels[first * stride + start], stride, min(stop, plane.height - 2) - first, &threshold[start], &hits[start]
    )
    while summits:
        bit = lowest_bit(summits)
        summits &= summits - 1
        x, y = start + bit // STRIP_ROWS, first + bit % STRIP_ROWS
        if not left <= x < left + BLOCK_COLUMNS:
            continue
        peak.place = brightest_in_box(pixels, stride, Place(x, y))
        peak.box = 0.25 * box_sum(&pixels[y * stride + x], stride)
        peak.tile = finder.backgrounds[x // TILE_WIDTH]
        peak.tile.noise *= PIXEL_NOISE
        if finder.flood.keep_sharp or not is_hot(&pixels[peak.place.y * stride + peak.place.x], stride, peak.tile):
            finder.add_peak(peak)


cdef inline bint local_background(
    Finder finder, const Pixel* pixels, const Peak* peak, Background* background
) noexcept nogil:
    """Widen a pair of rings until both lie on the same even sky. False if they never do."""
    cdef Ring inner = ring_around(pixels, &finder.plane, peak.place, 4), outer
    cdef int radius = 8
    cdef float sky, noise = peak.tile.noise
    while radius <= 32:
        outer = ring_around(pixels, &finder.plane, peak.place, radius)
        if max(inner.high, outer.high) - min(inner.low, outer.low) < 0.25 * (peak.box - outer.middle) + 1.5 * noise:
            background.level = outer.middle if abs(outer.middle - peak.tile.level) > noise else peak.tile.level
            background.noise = noise
            sky = max(background.level, (inner.middle + outer.middle) / 2)
            return peak.box - sky > 0.9 * finder.sigmas * noise / PIXEL_NOISE
        if inner.middle - outer.middle < 0.1 * (peak.box - outer.middle):
            break  # uneven, and not because the star is wider than the ring
        inner, radius = outer, 2 * radius
    return False


cdef inline bint is_broad(const Pixel* pixels, const Plane* plane, const Peak* peak) noexcept nogil:
    """Light spills to the neighbours in every direction. A hit's does not across its track."""
    if not is_inner(plane, peak.place):
        return False
    cdef const Pixel* top = &pixels[peak.place.y * plane.stride + peak.place.x]
    cdef const Pixel* above = top - plane.stride
    cdef const Pixel* below = top + plane.stride
    cdef float sky = 2 * peak.tile.level, least = 2 * LEAST_WIDTH * (top[0] - peak.tile.level)
    cdef float upright = min((top - 1)[0] + top[1], above[0] + below[0]) - sky
    cdef float slanted = min((above - 1)[0] + below[1], above[1] + (below - 1)[0]) - sky
    return upright > least and slanted > LEAST_WIDTH * least


cdef bint should_drop_sharp(Finder finder, const Pixel* pixels) noexcept nogil:
    cdef int slot, broad = 0
    if not finder.drops_hits or finder.peak_count < CROWDED_PEAKS:
        return False
    for slot in range(finder.peak_count):
        broad += is_broad(pixels, &finder.plane, &finder.peaks[slot])
    return ENOUGH_BROAD_PEAKS <= broad < finder.peak_count // 2


cdef inline void prefetch_around(const Pixel* pixels, const Plane* plane, Place place) noexcept nogil:
    """Peaks are examined by brightness, so each one's rows have long left the cache."""
    cdef int y
    for y in range(max(place.y - 8, 0), min(place.y + 9, plane.height)):
        prefetch(&pixels[y * plane.stride + place.x])


cdef void examine(Finder finder, const Pixel* pixels, int wanted) noexcept nogil:
    cdef const Plane* plane = &finder.plane
    cdef const Peak* peak
    cdef Background background
    cdef int grade, slot
    cdef bint drop_sharp = should_drop_sharp(finder, pixels)
    memset(finder.flood.marks, 0, mark_bytes(plane))
    for grade in range(GRADES - 1, -1, -1):
        slot = finder.first_peak[grade]
        while slot >= 0 and finder.spot_count < wanted:
            peak = &finder.peaks[slot]
            slot = peak.next
            if slot >= 0:
                prefetch_around(pixels, plane, finder.peaks[slot].place)
            if drop_sharp and not is_broad(pixels, plane, peak):
                continue
            if is_inner(plane, peak.place) and not is_marked(&finder.flood, plane, peak.place):
                if local_background(finder, pixels, peak, &background):
                    finder.spot_count += measure(
                        &finder.flood, pixels, plane, peak.place, background, finder.spots[finder.spot_count]
                    )
