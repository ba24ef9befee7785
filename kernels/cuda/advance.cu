/* The CUDA back end: a kernel that takes several steps in one launch.
 *
 * A block loads a tile of the sheet, with a margin as deep as the steps will reach. Each thread
 * keeps all fields of a short column of sites in registers, and only the fields that neighbours
 * read pass through shared memory. The margin goes stale from the outside in, and is not stored.
 *
 * The state is [row][field][column], read from one copy and written to the other. It has room
 * for the scratch fields, since a launch may end within a step. The planes are [row][slot][column].
 * Rows include the halos, and wrap round if the block is the whole torus.
 *
 * On a surface, neighbours lie in other tiles. A launch then takes one level, and reads them from
 * the state itself. */
#include "cuda/numbers.h"
#include "common/functions.h"
#include "common/random.h"
#include "cuda/mixing.h"

/* By value, so that every coefficient is an operand from the constant bank. */
struct Constants {
    scalar values[CONSTANTS_ROOM];
};

/* An ensemble stacks sheets, of `height` rows each. Each is a member, or IN_LANES each site is one.
 * The members' own constants are [constant][place], and their timed numbers
 * [operation][OWN_TIMED][place]. */
struct Own {
    const scalar *constants, *timed; /* at this site's member */
    whole places;
};

struct Site {
    const Constants &constants;
    const scalar *timed;
    const int *slots;
    scalar *planes;
    offset here, columns; /* `here` is this site in slot 0 */
    bool trusted;
    scalar repeat;
    Own own;
};

INLINE real tap_back(Site site, int tap, real back)
{
    const int slot = site.slots[3 * tap] - (int)back, base = site.slots[3 * tap + 1];
    return site.planes[site.here + (slot < base ? slot + site.slots[3 * tap + 2] : slot) * site.columns];
}

#define C(i) site.constants.values[i]
#define T(i) site.timed[i]
#define OWN_C(i) site.own.constants[i * site.own.places]
#define OWN_T(i) site.own.timed[i * site.own.places]
#define REPEAT site.repeat
#define TAP(i) (site.planes + site.slots[3 * i] * site.columns)[site.here]
#define TAP_BACK(i, back) tap_back(site, i, back)
/* A block needs its margin's recent past too, so all that hold a site write it: the same value. */
#define KEEP(i, value) if (site.trusted) TAP(i) = value
#include "site.h"

INLINE Own own_numbers(const scalar *constants, const scalar *timed, whole places, whole operation,
                       whole place)
{
    return {constants + place, timed + operation * OWN_TIMED * places + place, places};
}

#define TILE_X BLOCK_X
#define TILE_Y (BLOCK_Y * SITES)
#define REACH (LATERAL ? 1 : 0)

#define REPEATS_IF(i, repeats, writes) stage == i ? repeats:
INLINE int repeats_of(int stage, int substeps) { return EACH_STAGE(REPEATS_IF) 0; }

/* A level is one repeat of one stage. Takes `levels` of them, from level `first_level` of the step
 * `operation` on, and writes the rows from `top` to `bottom`. */
extern "C" __global__ void __launch_bounds__(BLOCK_X * BLOCK_Y, BLOCKS_PER_SM)
advance(const __grid_constant__ Constants constants, const scalar *__restrict__ timed,
        const scalar *__restrict__ own_constants, const scalar *__restrict__ own_timed, whole places,
        const int *__restrict__ slots, const scalar *__restrict__ source, scalar *planes,
        const int *__restrict__ neighbours, const scalar *__restrict__ weights,
        whole height, whole columns, whole slot_count, whole first_stored, whole sheet_rows,
        whole operation, whole top, whole bottom,
        whole first_level, whole levels, whole substeps, scalar *__restrict__ target)
{
    /* Two copies take turns, which needs only one barrier for each stage. */
    __shared__ real shared[2][LATERAL ? LATERAL : 1][LATERAL ? TILE_Y : 1][TILE_X];

    const int margin = (int)levels * REACH, tx = threadIdx.x, ty = threadIdx.y * SITES;
    const int inner_x = TILE_X - 2 * margin, inner_y = TILE_Y - 2 * margin;
    const int tiles_x = (int)((columns + inner_x - 1) / inner_x);
    const int tiles_y = (int)((bottom - top + inner_y - 1) / inner_y);
    const int left = blockIdx.x % tiles_x * inner_x, sheet = blockIdx.x / tiles_x / tiles_y;
    const whole first_row = top + (whole)(blockIdx.x / tiles_x % tiles_y) * inner_y;
    source += sheet * height * FIELDS * columns;
    target += sheet * height * FIELDS * columns;
    planes += sheet * height * slot_count * columns;
    /* The part of the tile that this launch is asked for, with its margin. */
    const int used_x = (int)(columns - left < inner_x ? columns - left : inner_x) + 2 * margin;
    const int used_y = (int)(bottom - first_row < inner_y ? bottom - first_row : inner_y) + 2 * margin;
    const int inset_x = tx < used_x - 1 - tx ? tx : used_x - 1 - tx;
    const offset width = (offset)columns, plane_pitch = (offset)(slot_count * columns);
    const int x = modulo(left + tx - margin, (int)columns);
    const int own_row = modulo(first_row + ty - margin, (int)height);

/* The thread's sites, from the top down. A site is stale once `inset` stages have passed. */
#define EACH_SITE                                                                       \
    UNROLLED                                                                            \
    for (int s = 0, row = own_row; s < SITES; s++, row = row + 1 < (int)height ? row + 1 : 0)
#define IS_FRESH(stages) (inset_x >= (stages) && ty + s >= (stages) && ty + s < used_y - (stages))

    real state[SITES][FIELDS] = {};
    EACH_SITE {
        UNROLLED
        for (int f = 0; f < FIELDS; f++)
            if (f < STATE_FIELDS || first_level)
                state[s][f] = (source + f * width)[row * (FIELDS * width) + x];
    }

    /* At the tile's edge a site stands in for its missing neighbour: stale, but never wild. */
    /* So it does at a wall, where that is right. */
    const int west = tx - (tx > 0 && !(WALLS_X && x == 0));
    const int east = tx + (tx < TILE_X - 1 && !(WALLS_X && x == columns - 1));
    const int north = ty - (ty > 0), south = ty + SITES - (ty + SITES == TILE_Y);
    timed += operation * TIMED;
    slots += operation * TAPS * 3;
    /* Levels count from the launch's first, so those that came before it are negative. */
    int level = STAGES > 1 ? -(int)first_level : 0, turn = 0;
    _Pragma("unroll 1")
    for (; level < (int)levels; timed += TIMED, slots += TAPS * 3, operation++) {
        UNROLLED
        for (int stage = 0; stage < STAGES; stage++) {
            _Pragma("unroll 1")
            for (int repeat = 1; repeat <= repeats_of(stage, (int)substeps); repeat++, level++) {
                if (STAGES > 1 && (level < 0 || level >= (int)levels))
                    continue;
                turn = !turn;
                auto &tile = shared[turn];
                real above[LATERAL + 1];
                UNROLLED
                for (int f = 0; f < LATERAL; f++)
                    EACH_SITE tile[f][ty + s][tx] = state[s][f];
                if (LATERAL)
                    __syncthreads();
                UNROLLED
                for (int f = 0; f < LATERAL; f++)
                    above[f] = tile[f][north][tx];
                EACH_SITE {
                    real around[LATERAL + 1], next[FIELDS];
                    UNROLLED
                    for (int f = 0; f < LATERAL; f++) {
                        real below = s + 1 < SITES ? state[(s + 1) % SITES][f] : tile[f][south][tx];
                        if (WALLS_Y) {
                            const int sheet_row = modulo(first_stored + row, (int)sheet_rows);
                            above[f] = sheet_row == 0 ? state[s][f] : above[f];
                            below = sheet_row == sheet_rows - 1 ? state[s][f] : below;
                        }
                        around[f] = stencil(state[s][f], above[f], below, tile[f][ty + s][west],
                                            tile[f][ty + s][east]);
                        above[f] = state[s][f];
                        if (NEIGHBOURS && IS_FRESH(1))
                            around[f] = mixed_neighbours(
                                source + (row * FIELDS + f) * columns, neighbours, weights, f,
                                modulo(first_stored + row, (int)sheet_rows), sheet_rows, x, columns);
                    }
                    const Own own = own_numbers(own_constants, own_timed, places, operation,
                                                IN_LANES ? row * columns + x : sheet);
                    const Site site = {constants, timed, slots, planes, row * plane_pitch + x, width,
                                       IS_FRESH(level * REACH), (scalar)repeat, own};
#define CALL_STAGE(i, repeats, writes) if (stage == i) stage_##i(state[s], around, site, next);
                    EACH_STAGE(CALL_STAGE)
                    UNROLLED
                    for (int f = 0; f < FIELDS; f++)
                        state[s][f] = next[f];
                }
            }
        }
    }

    const bool ends_within_a_step = level > (int)levels;
    EACH_SITE {
        if (IS_FRESH(margin)) {
            UNROLLED
            for (int f = 0; f < FIELDS; f++)
                if (f < STATE_FIELDS || ends_within_a_step)
                    (target + f * width)[row * (FIELDS * width) + x] = state[s][f];
        }
    }
}

#include "cuda/frames.h"
#include "cuda/noise.h"
#include "cuda/filter.h"

/* With filters, ranks meet within a step too. */
#define HALO_FIELDS (FILTERS ? FIELDS : STATE_FIELDS)

/* Copies `halo` rows from each of two places to `buffer`, or back if `unpack`. For each row it
 * holds the fields, and then the planes whose slots are listed in `recent` from `first_recent`. */
extern "C" __global__ void move_halos(scalar *state, scalar *planes, const int *recent,
                                      whole first_recent, whole recent_count, whole columns,
                                      whole slot_count, whole halo, whole upper, whole lower,
                                      whole unpack, scalar *buffer)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    const whole layer = place.row % (HALO_FIELDS + recent_count);
    const whole nth = place.row / (HALO_FIELDS + recent_count);
    const whole row = nth < halo ? upper + nth : lower + nth - halo;
    scalar *held = layer < HALO_FIELDS
        ? state + (row * FIELDS + layer) * columns
        : planes + (row * slot_count + recent[first_recent + layer - HALO_FIELDS]) * columns;
    if (unpack)
        held[place.x] = buffer[place.row * columns + place.x];
    else
        buffer[place.row * columns + place.x] = held[place.x];
}

/* Copies layer `layer` of an array [row][layer][column] to `flat`, or back if `unpack`. */
extern "C" __global__ void move_layer(scalar *array, whole layers, whole layer, whole columns,
                                      whole unpack, scalar *flat)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    scalar *held = array + (place.row * layers + layer) * columns + place.x;
    if (unpack)
        *held = flat[place.row * columns + place.x];
    else
        flat[place.row * columns + place.x] = *held;
}

/* Sets `flags[f]` to one if field f is not finite somewhere from row `top` on. */
extern "C" __global__ void flag_not_finite(const scalar *state, whole columns, whole top, int *flags)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    for (int f = 0; f < STATE_FIELDS; f++) {
        const real value = state[((top + place.row) * FIELDS + f) * columns + place.x];
        if (!(value - value == 0))
            flags[f] = 1;
    }
}
