"""Both dictionaries, read by tools that share nothing with the product: space_packet_parser, and a C compiler.

To check another byte order, set CROSS_CC="powerpc-linux-gnu-gcc -static" and CROSS_RUN=qemu-ppc.
"""

import json
import os
import struct
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import space_packet_parser
from cobs import cobs
from flights import drifting
from lxml import etree
from operated import Operated, ThreadCamera
from support import CAMERA, FOCAL, ROOT, cli, command, error_arcsec, scene, write_scenes

from flightsw import InputError
from flightsw.dictionary.c_header import c_header, snake_case
from flightsw.dictionary.contents import MESSAGES
from flightsw.dictionary.xtce import xtce
from flightsw.links.fields import STRUCT_CODES
from flightsw.links.framing import Deframer, Packet, frame
from flightsw.links.host_messages import DUMPED, TO_HOST, Attitude
from flightsw.links.message import Encoder, layout_of, parse
from flightsw.links.operations_messages import HeadAlignment, StarData, Status
from flightsw.links.site_messages import LocalAttitude
from flightsw.optics.camera import changed
from hil.camera.lines import PseudoTerminal

KINDS = {kind.APID: kind for kind in MESSAGES}
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]


def random_message(kind, rng):
    values = []
    for field in layout_of(kind).fields.values():
        if field.names:
            values.append(int(rng.choice(list(field.names.labels))))
        elif field.record:
            records = np.zeros(rng.integers(1, 9), field.record.dtype)
            for name in field.record.fields:
                records[name] = rng.integers(-100 * (records[name].dtype.kind != "u"), 100, len(records))
            values.append(records.tobytes())
        elif field.is_tail:
            values.append("naïve ".encode() * rng.integers(1, 90) if field.type == "text" else rng.bytes(600))
        elif field.type[0] == "f":
            values.append(float(np.float32(rng.normal() * 1e3)))
        else:
            code = ">" + STRUCT_CODES[field.type]
            values += struct.unpack(code, rng.bytes(struct.calcsize(code)))
    return kind(*values)


@pytest.fixture(scope="module")
def definition(tmp_path_factory):
    (path := tmp_path_factory.mktemp("xtce") / "flightsw.xml").write_text(xtce())
    return space_packet_parser.load_xtce(path)


def check_decoding(definition, packet):
    with warnings.catch_warnings(action="error"):  # which is how it tells of bytes left over
        decoded = definition.parse_bytes(cobs.decode(frame(packet)[1:-1])[:-4])
    message = parse(packet, KINDS)
    name = type(message).__name__
    for part, field in layout_of(type(message)).fields.items():
        value = getattr(message, part)
        if isinstance(message, StarData) and part == "data":
            for number, star in enumerate(message.stars(), 1):
                assert [decoded[f"StarData_star_{number}_{key}"] for key in field.record.fields] == list(star.tolist())
        else:
            expected = field.names.labels[value] if field.names else value.decode() if field.type == "text" else value
            assert decoded[f"{name}_{part}"] == expected


def test_the_xtce_is_valid_by_its_schema():
    schema = (Path(space_packet_parser.__file__).parent / "xtce/schemas/SpaceSystem.xsd").read_bytes()
    tree = etree.fromstring(schema)
    for element in tree.xpath("//*[local-name()='import' or @ref='xml:base']"):  # which would need the network
        element.getparent().remove(element)
    etree.XMLSchema(tree).assertValid(etree.fromstring(xtce().encode()))


@pytest.mark.parametrize("kind", MESSAGES)
def test_the_xtce_decodes_any_values(definition, kind):
    (packet,) = Deframer().feed(Encoder().encode(random_message(kind, np.random.default_rng(kind.APID))))
    check_decoding(definition, packet)


@pytest.mark.process
def test_the_xtce_decodes_every_kind_of_packet_from_a_real_run(definition, tmp_path, tables):
    (tmp_path / "key").write_text("k" * 16)
    second = ThreadCamera(tmp_path / "second", seed=1)
    options = ["--camera", tmp_path / "camera.toml", "--port", tmp_path / "second"]
    with Operated(tmp_path, *options, key=tmp_path / "key") as run:
        host = run.host
        run.tracks()
        host.sync_time()
        host.set("star_data_hz", 10)
        host.parameters()
        host.self_test()
        host.download("camera", tmp_path / "down")
        with pytest.raises(InputError):
            host.get("nothing")
        for whole in (False, True):
            host.command("DumpFrame", whole)
            run.until(tuple(DUMPED.values()))
        run.until(Status)
        run.until(StarData)
        run.until(HeadAlignment)
        host.set_site(48.0, 11.0, 500.0)
        host.command("TimeAndVelocity", 0.0, 1.8e9, 0.0, 0.0, 0.0)
        run.until(LocalAttitude)
    second.stop()
    heard = [packet for _, packet in run.line.heard]
    assert {KINDS[apid].__name__ for apid in TO_HOST.keys() - {packet.apid for packet in heard}} == {
        "WindowPixels",
        "SpotErrors",
    }
    for packet in heard + Deframer().feed(bytes(run.line.sent)):
        check_decoding(definition, packet)


def build(folder, source, cross=False):
    (folder / "flightsw.h").write_text(c_header())
    compiler = os.environ.get("CROSS_CC", "cc") if cross else "cc"
    subprocess.run([*compiler.split(), *STRICT, f"-I{folder}", source, "-o", folder / source.stem], check=True)
    return [*os.environ.get("CROSS_RUN", "").split()[: 9 * cross], folder / source.stem]


def echo_program():
    """It unpacks each packet on its input, prints the fixed fields on stderr, and packs and frames it again."""
    cases = []
    for kind in MESSAGES:
        name, fields = snake_case(kind.__name__), layout_of(kind).fields
        shown = "".join(
            f'fprintf(stderr, "%.17g ", (double)m.{part});'
            for part, field in fields.items()
            if not field.is_tail and field.type != "tag"
        )
        repack = f"n = fsw_pack_{name}(&m, out, sizeof out);"
        cases.append(f"{{ fsw_{name} m; if (fsw_unpack_{name}(&m, &p)) {{ {shown} {repack} }} }}")
    return f"""#include <stdio.h>
    #include "flightsw.h"
    int main(void) {{
        static fsw_deframer d; static uint8_t out[8192], wire[FSW_FRAME_BYTES(8192)]; fsw_packet p; int byte;
        while ((byte = getchar()) != EOF) if (fsw_deframe(&d, (uint8_t)byte, &p)) {{
            size_t n = 0;
            {"".join(cases)}
            fputc(10, stderr);
            fwrite(wire, 1, fsw_frame(wire, sizeof wire, p.apid, p.sequence, out, n), stdout);
        }}
        return 0;
    }}
    """


@pytest.mark.process
def test_the_c_header_reads_and_writes_every_message_as_the_product_does(tmp_path):
    (tmp_path / "echo.c").write_text(echo_program())
    rng, encoder = np.random.default_rng(0), Encoder()
    messages = [random_message(kind, rng) for kind in MESSAGES * 5]
    # Runs with no zero, which end at and about COBS's longest block, and the longest payload.
    messages += [KINDS[0x03D](1, 2**32 - 1, b"\1" * length) for length in (*range(240, 260), *range(495, 515), 8184)]
    wires = [encoder.encode(message) for message in messages]
    released = frame(Packet(Attitude.APID, 0, random_message(Attitude, rng).payload()[:156]))
    noise = [b"\0" + wires[0][:-3] + b"\0", b"\5" * 20_000, wires[1][:8] + b"\x55" + wires[1][9:]]
    stream = b"".join([*noise, *wires, released])
    done = subprocess.run(
        build(tmp_path, tmp_path / "echo.c", cross=True), input=stream, capture_output=True, check=True
    )
    expected = [parse(packet, KINDS) for packet in Deframer().feed(stream)]
    assert expected[:-1] == messages and expected[-1].host_time_uncertainty_s == 1e9
    assert done.stdout.startswith(b"".join(wires))
    for message, line in zip(expected, done.stderr.decode().splitlines(), strict=True):
        values = [getattr(message, part) for part in message.__struct_fields__]
        assert list(map(float, line.split())) == [float(value) for value in values if not isinstance(value, bytes)]


def relay(one, other, until):
    """Join two pseudo-terminals, as a cable would."""
    deadline_s = time.monotonic() + 120
    while not until():
        assert time.monotonic() < deadline_s
        other.write(one.read(0.001))
        one.write(other.read(0.001))


@pytest.mark.process
def test_the_example_host_syncs_reads_attitudes_and_uploads_a_camera_file(tmp_path, tables):
    changed(CAMERA, focal_length_px=FOCAL + 0.5).save(tmp_path / "new.toml")
    program, terminal = build(tmp_path, ROOT / "examples/host.c"), PseudoTerminal(10**8)
    with Operated(tmp_path) as run:
        run.tracks()
        with subprocess.Popen(
            [*program, terminal.name, tmp_path / "new.toml"], stdout=subprocess.PIPE, text=True
        ) as host:
            relay(terminal, run.line.terminal, lambda: host.poll() is not None)
            synced, *attitudes, uploaded = host.stdout.read().splitlines()
        assert (host.returncode, len(attitudes), uploaded) == (0, 10, "the camera file is in use")
        assert run.tracks().focal_length_px == FOCAL + 0.5
    assert synced.startswith("synced")
    unix_time_s, _, *quaternion = map(float, attitudes[-1].split()[1:])
    elapsed_s = unix_time_s - time.time() + time.monotonic() - run.camera.began_s
    assert abs(error_arcsec(run.camera.path(elapsed_s), quaternion)).max() < 200
    terminal.plug(False)


@pytest.mark.process
def test_the_example_camera_feeds_a_tracker(tmp_path, tables, camera_file):
    rng, ends = np.random.default_rng(0), [PseudoTerminal(10**8) for _ in range(2)]
    scenes = write_scenes(tmp_path / "scenes.csv", [scene(drifting(0), rng)[0] for _ in range(30)])
    arguments = command("run", "--camera", camera_file, "--port", ends[1].name, "--output", tmp_path / "out")
    with (
        scenes.open() as rows,
        subprocess.Popen(
            [*build(tmp_path, ROOT / "examples/camera.c"), ends[0].name, "1024", "1024"], stdin=rows
        ) as camera,
        subprocess.Popen(arguments) as tracker,
    ):
        relay(*ends, lambda: camera.poll() is not None)
        tracker.terminate()
    valid = [line for line in map(json.loads, (tmp_path / "out").read_text().splitlines()) if line["valid"]]
    assert (camera.returncode, len(valid) > 15) == (0, True)
    assert abs(error_arcsec(drifting(0), valid[-1]["quaternion"])).max() < 60
    for end in ends:
        end.plug(False)


@pytest.mark.process
def test_the_command_writes_either(tmp_path):
    cli("dictionary", "--format", "c", "--output", tmp_path / "header", check=True)
    assert ((tmp_path / "header").read_text(), cli("dictionary", "--format", "xtce").stdout) == (c_header(), xtce())
