"""The mosquitto broker, on loopback."""

import asyncio
import getpass
import shutil
import subprocess
from contextlib import asynccontextmanager

from tests.support.outside import absent


@asynccontextmanager
async def mosquitto(folder, port, *settings):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if program is None:
        absent("needs the mosquitto broker")
    lines = [f"user {getpass.getuser()}", f"listener {port} 127.0.0.1", *settings]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    command = [program, "-c", folder / "mosquitto.conf"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as broker:
        try:
            for _ in range(500):
                try:
                    (await asyncio.open_connection("127.0.0.1", port))[1].close()
                    break
                except OSError:
                    await asyncio.sleep(0.02)
            yield
        finally:
            broker.terminate()
