/* A camera that sends spot lists. In place of a sensor it reads a scene list, one frame a row, and ends with it.
 *
 *     flightsw dictionary --format c --output flightsw.h
 *     cc -std=c99 -pedantic -Wall -Wextra -Werror -I. examples/camera.c -o camera
 *     ./camera /dev/ttyUSB0 1024 1024 < scenes.csv
 */
#include "serial.h"

#define MOST_SPOTS 100

static uint8_t payload[FSW_SPOT_LIST_BYTES + MOST_SPOTS * FSW_SPOT_BYTES];
static fsw_hello hello = {FSW_PROTOCOL_VERSION, FSW_ABILITY_SPOTS | FSW_ABILITY_TELLS_TIME, 8, 0, 0, 0, 0, 0};
static fsw_configure configuration = {FSW_CONTENT_NOTHING, 0, 100000, 0, 0};

static uint64_t clock_us(void)
{
    return (uint64_t)(1e6 * seconds_on(CLOCK_MONOTONIC));
}

static void say_hello(void)
{
    send_packet(FSW_APID_HELLO, payload, fsw_pack_hello(&hello, payload, sizeof payload));
}

static void obey(const fsw_packet *packet)
{
    fsw_configure wanted;
    fsw_clock_query query;
    if (packet->apid == FSW_APID_GREET) {
        say_hello();
    } else if (fsw_unpack_clock_query(&query, packet)) {
        fsw_clock_reply reply;
        reply.asked_us = query.asked_us;
        reply.time_us = clock_us();
        send_packet(FSW_APID_CLOCK_REPLY, payload, fsw_pack_clock_reply(&reply, payload, sizeof payload));
    } else if (fsw_unpack_configure(&wanted, packet)) {
        static const char reason[] = "this camera sends only spot lists";
        fsw_ack ack = {FSW_APID_CONFIGURE, 0, 0, (const uint8_t *)reason, 0};
        ack.sequence = packet->sequence;
        ack.refused = wanted.content > FSW_CONTENT_SPOTS;
        if (ack.refused) ack.data_length = sizeof reason - 1;
        else configuration = wanted;
        send_packet(FSW_APID_ACK, payload, fsw_pack_ack(&ack, payload, sizeof payload));
    }
}

static int32_t rounded(double value)
{
    return (int32_t)(value < 0 ? value - 0.5 : value + 0.5);
}

/* A real camera would expose here, find its spots, and stamp them with the middle of the exposure. */
static int send_frame(void)
{
    static char row[65536];
    static uint8_t spots[MOST_SPOTS * FSW_SPOT_BYTES];
    fsw_spot_list list = {0, spots, 0};
    double x, y, magnitude;
    int used, count = 0;
    if (!fgets(row, sizeof row, stdin)) return 0;
    for (char *at = row; count < MOST_SPOTS && count < configuration.max_spots; at += used + (at[used] == ',')) {
        fsw_spot spot;
        if (sscanf(at, "%lf,%lf,%lf%n", &x, &y, &magnitude, &used) != 3) break;
        spot.x = rounded(256 * x);
        spot.y = rounded(256 * y);
        spot.magnitude = (int16_t)rounded(1000 * magnitude);
        fsw_pack_spot(&spot, spots + FSW_SPOT_BYTES * count++);
    }
    list.time_us = clock_us();
    list.data_length = FSW_SPOT_BYTES * (size_t)count;
    send_packet(FSW_APID_SPOT_LIST, payload, fsw_pack_spot_list(&list, payload, sizeof payload));
    return 1;
}

int main(int count, char **arguments)
{
    fsw_packet packet;
    if (count != 4) {
        fprintf(stderr, "usage: camera PORT WIDTH HEIGHT < SCENES\n");
        return 2;
    }
    hello.width = (uint16_t)atoi(arguments[2]);
    hello.height = (uint16_t)atoi(arguments[3]);
    hello.boot_id = (uint32_t)time(NULL);
    open_line(arguments[1]);
    say_hello();
    for (double due_s = seconds_on(CLOCK_MONOTONIC);; due_s += 1e-6 * configuration.period_us) {
        while (receive_packet(&packet, due_s)) obey(&packet);
        if (configuration.content == FSW_CONTENT_SPOTS && !send_frame()) return 0;
    }
}
