"""Compiling C for a Cortex-M4 with an FPU, and running it under QEMU; or the same on the host."""

import shutil
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
COMPILER, EMULATOR = "arm-none-eabi-gcc", "qemu-system-arm"
CORE = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
EXACT = ["-std=c99", "-ffp-contract=off"]
CPPCHECK = ["cppcheck", "-q", "--std=c99", "--enable=warning,style,performance,portability"]
MISSING = f"install gcc-arm-none-eabi, libnewlib-arm-none-eabi and {EMULATOR}"


def present():
    return bool(shutil.which(COMPILER) and shutil.which(EMULATOR))


def call(*command, folder=None):
    """What it printed. It must succeed."""
    command = list(map(str, command))
    done = subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert not done.returncode, f"{' '.join(command)}\n{done.stdout[-2000:]}{done.stderr[:4000]}"
    return done.stdout + done.stderr


def on_host(folder, sources, *flags):
    call("gcc", *EXACT, *flags, *sources, "-o", "program", "-lm", folder=folder)
    return call(folder / "program")


def on_cortex(folder, sources, *flags):
    """An instruction takes 64 ns of the board's time, in which its SysTick counts 1.6 times."""
    link = ["--specs=rdimon.specs", "-nostartfiles", "-T", HERE / "board.ld", HERE / "start.c"]
    call(
        COMPILER, *CORE, *EXACT, *flags, *link, *sources, "-o", "program.elf", "-lm", folder=folder
    )
    board = ["-M", "mps2-an386", "-icount", "shift=6,sleep=off", "-semihosting"]
    alone = ["-display", "none", "-monitor", "none", "-serial", "null", "-nic", "none"]
    printed = call(EMULATOR, *board, *alone, "-kernel", "program.elf", folder=folder)
    return printed.split(EMULATOR)[0]  # It warns that the board has no network.
