"""An autopilot at 40 km, played by pymavlink on a thread."""

import os
import threading
import time

import numpy as np

os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil

PLACE = (5.0, 10.0, 40_000.0)
BEGAN_UNIX_S = 1_798_840_800.0  # 22:00 on 1 January 2027, when Orion is overhead there


class Autopilot:
    def __init__(self, url, rate_rad_s=None):
        self.utc_offset_s, self.heard, self.has_fix = BEGAN_UNIX_S - time.monotonic(), [], True
        self.url, self.rate_rad_s = url, rate_rad_s
        self.boot()

    def boot(self):
        self.line, self.booted_s = (
            mavutil.mavlink_connection(self.url, source_system=7, source_component=1),
            time.monotonic(),
        )
        self.is_running, self.thread = True, threading.Thread(target=self.serve, daemon=True)
        self.thread.start()

    def stop(self):
        self.is_running = False
        self.thread.join()
        self.line.close()

    def of(self, kind):
        return [message for message in list(self.heard) if message.get_type() == kind]

    def serve(self):
        mav, due_s = self.line.mav, 0
        while self.is_running:
            self.line.select(0.005)
            while message := self.line.recv_msg():
                self.heard.append(message)
                if message.get_type() == "TIMESYNC" and not message.tc1:
                    mav.timesync_send(round(1e9 * (time.monotonic() - self.booted_s)), message.ts1)
            now_s = time.monotonic()
            boot_s, (latitude, longitude, height_m) = now_s - self.booted_s, np.multiply(PLACE, self.has_fix)
            if self.rate_rad_s is not None:
                mav.highres_imu_send(round(1e6 * boot_s), 0, 0, 0, *self.rate_rad_s, *[0] * 8)
            if now_s > due_s:
                due_s, boot_ms = now_s + 0.25, round(1e3 * boot_s)
                mav.heartbeat_send(8, 3, 0, 0, 4)
                mav.timesync_send(0, 1234)
                mav.system_time_send(round(1e6 * (now_s + self.utc_offset_s)) * self.has_fix, boot_ms)
                mav.global_position_int_send(
                    boot_ms, int(1e7 * latitude), int(1e7 * longitude), int(1e3 * height_m), *[0] * 5
                )
