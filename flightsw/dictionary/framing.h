/* Framing: 00, COBS(space packet, CRC-32), 00. */

#ifndef FSW_MAX_PAYLOAD /* A small processor may define this lower. Longer packets are then dropped. */
#define FSW_MAX_PAYLOAD 8192
#endif
/* The room that a frame with that many bytes of payload needs. */
#define FSW_FRAME_BYTES(payload) ((payload) + 13 + ((payload) + 10) / 254)

typedef char fsw_needs_ieee_754[sizeof(double) == 8 && sizeof(float) == 4 ? 1 : -1];

typedef struct {
    uint16_t apid, sequence;
    uint8_t is_command;
    const uint8_t *payload; /* in the deframer, until it is given its next byte */
    size_t length;
} fsw_packet;

/* Start with one that is all zeros. */
typedef struct {
    uint8_t body[FSW_MAX_PAYLOAD + 10];
    size_t length;
    uint8_t has_begun, has_overflowed, left_in_block, owes_zero;
    uint32_t dropped; /* packets that were corrupt or too long */
} fsw_deframer;

static inline void fsw_put(uint8_t *at, uint64_t value, int bytes)
{
    for (; bytes > 0; value >>= 8) at[--bytes] = (uint8_t)(value & 0xFF);
}

static inline uint64_t fsw_get(const uint8_t *at, int bytes)
{
    uint64_t value = 0;
    while (bytes-- > 0) value = value << 8 | *at++;
    return value;
}

static inline int64_t fsw_get_signed(const uint8_t *at, int bytes)
{
    int64_t sign = (int64_t)1 << (8 * bytes - 1);
    return ((int64_t)fsw_get(at, bytes) ^ sign) - sign;
}

static inline void fsw_put_f64(uint8_t *at, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, 8);
    fsw_put(at, bits, 8);
}

static inline void fsw_put_f32(uint8_t *at, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, 4);
    fsw_put(at, bits, 4);
}

static inline double fsw_get_f64(const uint8_t *at)
{
    uint64_t bits = fsw_get(at, 8);
    double value;
    memcpy(&value, &bits, 8);
    return value;
}

static inline float fsw_get_f32(const uint8_t *at)
{
    uint32_t bits = (uint32_t)fsw_get(at, 4);
    float value;
    memcpy(&value, &bits, 4);
    return value;
}

/* zlib's CRC-32, which is also a file's checksum. Give 0 to begin, or an earlier result to go on from it. */
static inline uint32_t fsw_crc32(uint32_t crc, const uint8_t *data, size_t length)
{
    crc = ~crc;
    while (length-- > 0) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
    }
    return ~crc;
}

/* Add bytes to a frame. `block` is where the length of the present COBS block will go, and `end` the next byte. */
static inline void fsw_stuff(uint8_t **block, uint8_t **end, const uint8_t *data, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (*end - *block == 255) {
            **block = 255;
            *block = (*end)++;
        }
        if (data[i]) {
            *(*end)++ = data[i];
        } else {
            **block = (uint8_t)(*end - *block);
            *block = (*end)++;
        }
    }
}

/* Returns the frame's length, or 0 if the payload is empty or too long, or there is too little room. */
static inline size_t fsw_frame(uint8_t *out, size_t room, uint16_t apid, uint16_t sequence, const uint8_t *payload,
                               size_t length)
{
    uint8_t header[6], crc[4], *block, *end;
    if (length < 1 || length > 8192 || room < FSW_FRAME_BYTES(length)) return 0;
    fsw_put(header, (apid & 0x7FFu) | (fsw_is_command(apid) ? 0x1000u : 0), 2);
    fsw_put(header + 2, 0xC000u | (sequence & 0x3FFFu), 2);
    fsw_put(header + 4, length - 1, 2);
    fsw_put(crc, fsw_crc32(fsw_crc32(0, header, 6), payload, length), 4);
    out[0] = 0;
    block = out + 1;
    end = out + 2;
    fsw_stuff(&block, &end, header, 6);
    fsw_stuff(&block, &end, payload, length);
    fsw_stuff(&block, &end, crc, 4);
    *block = (uint8_t)(end - block);
    *end++ = 0;
    return (size_t)(end - out);
}

static inline void fsw_keep(fsw_deframer *deframer, uint8_t byte)
{
    if (deframer->length < sizeof deframer->body) deframer->body[deframer->length++] = byte;
    else deframer->has_overflowed = 1;
}

static inline int fsw_is_sound(const fsw_deframer *deframer)
{
    const uint8_t *body = deframer->body;
    size_t length = deframer->length;
    if (deframer->has_overflowed || deframer->left_in_block || length < 11) return 0;
    if ((body[0] & 0xE8) || body[2] < 0xC0 || fsw_get(body + 4, 2) != length - 11) return 0;
    return fsw_crc32(0, body, length - 4) == fsw_get(body + length - 4, 4);
}

/* Take one byte from the line. Returns 1, with `packet` filled in, when it ends a sound packet. */
static inline int fsw_deframe(fsw_deframer *deframer, uint8_t byte, fsw_packet *packet)
{
    int is_sound;
    if (byte && deframer->left_in_block) {
        deframer->left_in_block--;
        fsw_keep(deframer, byte);
        return 0;
    }
    if (byte) {
        if (deframer->owes_zero) fsw_keep(deframer, 0);
        deframer->has_begun = 1;
        deframer->left_in_block = (uint8_t)(byte - 1);
        deframer->owes_zero = byte != 255;
        return 0;
    }
    is_sound = fsw_is_sound(deframer);
    if (is_sound) {
        packet->apid = (uint16_t)(fsw_get(deframer->body, 2) & 0x7FF);
        packet->sequence = (uint16_t)(fsw_get(deframer->body + 2, 2) & 0x3FFF);
        packet->is_command = deframer->body[0] >> 4 & 1;
        packet->payload = deframer->body + 6;
        packet->length = deframer->length - 10;
    } else if (deframer->has_begun) {
        deframer->dropped++;
    }
    deframer->length = 0;
    deframer->has_begun = deframer->has_overflowed = deframer->left_in_block = deframer->owes_zero = 0;
    return is_sound;
}
