/* What both examples need of POSIX: a raw serial line, and a steady clock. On a microcontroller, replace this file. */
#ifndef SERIAL_H
#define SERIAL_H

#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "flightsw.h"

static int line;

static inline void fail(const char *what)
{
    perror(what);
    exit(2);
}

static inline double seconds_on(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static inline void open_line(const char *path)
{
    struct termios settings;
    if ((line = open(path, O_RDWR | O_NOCTTY)) < 0 || tcgetattr(line, &settings) < 0) fail(path);
    cfmakeraw(&settings);
    cfsetspeed(&settings, B115200);
    settings.c_cflag |= CLOCAL | CREAD;
    if (tcsetattr(line, TCSAFLUSH, &settings) < 0) fail(path);
}

/* Returns the packet's sequence count, which its Ack will have. */
static inline uint16_t send_packet(uint16_t apid, const uint8_t *payload, size_t length)
{
    static uint16_t counts[0x80];
    static uint8_t frame[FSW_FRAME_BYTES(FSW_MAX_PAYLOAD)];
    uint16_t sequence = counts[apid]++ & 0x3FFF;
    size_t size = fsw_frame(frame, sizeof frame, apid, sequence, payload, length);
    for (size_t sent = 0; sent < size;) {
        ssize_t written = write(line, frame + sent, size - sent);
        if (written < 0) fail("write");
        sent += (size_t)written;
    }
    return sequence;
}

/* Returns 0 if no packet has come by that time on the steady clock. */
static inline int receive_packet(fsw_packet *packet, double deadline_s)
{
    static fsw_deframer deframer;
    struct pollfd waiting = {0, POLLIN, 0};
    uint8_t byte;
    double left_s;
    waiting.fd = line;
    while ((left_s = deadline_s - seconds_on(CLOCK_MONOTONIC)) > 0) {
        if (poll(&waiting, 1, (int)(1000 * left_s) + 1) < 1) continue;
        if (read(line, &byte, 1) != 1) fail("read");
        if (fsw_deframe(&deframer, byte, packet)) return 1;
    }
    return 0;
}

#endif
