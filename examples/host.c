/* A flight computer: it ties the tracker to its clock, reads ten valid attitudes, and uploads a camera file.
 *
 *     flightsw dictionary --format c --output flightsw.h
 *     cc -std=c99 -pedantic -Wall -Wextra -Werror -I. examples/host.c -o host
 *     ./host /dev/ttyUSB0 camera.toml
 */
#include "serial.h"

#define PIECE_BYTES 256
#define TRIES 60

static uint8_t payload[FSW_UPLOAD_DATA_BYTES + PIECE_BYTES];

static double in_seconds(double seconds)
{
    return seconds_on(CLOCK_MONOTONIC) + seconds;
}

static void give_up(const char *why, const uint8_t *text, size_t length)
{
    fprintf(stderr, "%s%.*s\n", why, (int)length, text ? (const char *)text : "");
    exit(1);
}

/* Send a command until a packet with the APID `answer` comes. An Ack is taken only if it is this command's. */
static void exchange(uint16_t apid, size_t length, uint16_t answer, fsw_packet *packet)
{
    for (int tries = 0; tries < TRIES; tries++) {
        uint16_t sequence = send_packet(apid, payload, length);
        for (double deadline_s = in_seconds(0.5); receive_packet(packet, deadline_s);) {
            fsw_ack ack;
            if (!fsw_unpack_ack(&ack, packet)) {
                if (packet->apid == answer) return;
            } else if (ack.apid == apid && ack.sequence == sequence) {
                if (ack.refused) give_up("refused: ", ack.data, ack.data_length);
                if (answer == FSW_APID_ACK) return;
            }
        }
    }
    give_up("the tracker does not answer", NULL, 0);
}

/* Each command gives back the echo of the one before, which bounds the link's delay. Repeat this every few seconds. */
static void sync_time(void)
{
    fsw_time_sync sync = {0, 60, 0, 0};
    fsw_time_echo echo = {0, 0};
    fsw_packet packet;
    for (int round = 0; round < 5; round++) {
        sync.host_time_s = seconds_on(CLOCK_REALTIME);
        exchange(FSW_APID_TIME_SYNC, fsw_pack_time_sync(&sync, payload, sizeof payload), FSW_APID_TIME_ECHO, &packet);
        sync.echo_host_time_s = seconds_on(CLOCK_REALTIME);
        fsw_unpack_time_echo(&echo, &packet);
        sync.echo_tracker_time_s = echo.tracker_time_s;
    }
    printf("synced to within %.6f s\n", (double)echo.uncertainty_s);
}

static void read_attitudes(int wanted)
{
    fsw_packet packet;
    fsw_attitude now;
    for (double deadline_s = in_seconds(60); wanted > 0;) {
        if (!receive_packet(&packet, deadline_s)) give_up("no valid attitude came", NULL, 0);
        if (fsw_unpack_attitude(&now, &packet) && now.valid && now.host_time_uncertainty_s < 1) {
            printf("attitude %.6f %.6f %.9f %.9f %.9f %.9f\n", now.host_time_s, (double)now.host_time_uncertainty_s,
                   now.body_x, now.body_y, now.body_z, now.body_w);
            wanted--;
        }
    }
}

/* BeginUpload says how the upload stands, so the same loop starts it, resumes it, and waits for the verdict. */
static void upload_camera(const uint8_t *file, uint32_t size)
{
    fsw_begin_upload begin = {FSW_SLOT_CAMERA, 0, 0, 0};
    fsw_file_status status;
    fsw_packet packet;
    begin.size = size;
    begin.checksum = fsw_crc32(0, file, size);
    for (int round = 0;; round++) {
        size_t length = fsw_pack_begin_upload(&begin, payload, sizeof payload);
        exchange(FSW_APID_BEGIN_UPLOAD, length, FSW_APID_FILE_STATUS, &packet);
        if (!fsw_unpack_file_status(&status, &packet) || status.checksum != begin.checksum) continue;
        if (status.state == FSW_FILE_IN_USE) break;
        if (status.state == FSW_FILE_REFUSED && round > 0) give_up("refused: ", status.data, status.data_length);
        if (status.state == FSW_FILE_CHECKING) usleep(100000);
        for (uint32_t at = status.received; status.state == FSW_FILE_RECEIVING && at < size; at += PIECE_BYTES) {
            fsw_upload_data piece;
            piece.checksum = begin.checksum;
            piece.offset = at;
            piece.data = file + at;
            piece.data_length = size - at < PIECE_BYTES ? size - at : PIECE_BYTES;
            exchange(FSW_APID_UPLOAD_DATA, fsw_pack_upload_data(&piece, payload, sizeof payload), FSW_APID_ACK, &packet);
        }
    }
    printf("the camera file is in use\n");
}

int main(int count, char **arguments)
{
    static uint8_t content[65536];
    size_t size;
    FILE *file;
    if (count != 3) give_up("usage: host PORT CAMERA_FILE", NULL, 0);
    if (!(file = fopen(arguments[2], "rb"))) fail(arguments[2]);
    size = fread(content, 1, sizeof content, file);
    if (!feof(file)) give_up("the camera file is too long for this example", NULL, 0);
    fclose(file);
    open_line(arguments[1]);
    sync_time();
    read_attitudes(10);
    upload_camera(content, (uint32_t)size);
    return 0;
}
