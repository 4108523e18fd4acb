"""`torchsphere check`"""

from typing import Annotated

import typer

_COLUMNS = "  {:<32}{:>10}{:>12}{:>12}{:>10}{}"


def check(
    device: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Such as cpu or cuda:1; repeatable. All by default."),
    ] = None,
    interpret: Annotated[
        bool, typer.Option("--interpret", help="Run the GPU's kernels on the CPU, slowly.")
    ] = False,
) -> None:
    """Show the path that each device takes, and compare its kernels with the plain path."""
    from torchsphere.cli import self_check
    from torchsphere.fused.paths import path_of
    from torchsphere.fused.switch import set_fused

    devices, sound = self_check.find_devices(device), True
    print(self_check.versions())
    with set_fused("triton" if interpret else True):
        for each in devices:
            print(f"\n{self_check.describe(each)}\n  path: {(path := path_of(each))}", flush=True)
            if not path.is_fused:
                sound &= each.type not in ("cpu", "cuda")
                continue
            header = ("loss and gradient", "error", "kernels", "plain path", "speed-up", "")
            print(_COLUMNS.format(*header))
            for row in self_check.compare(each, small=interpret and each.type == "cpu"):
                times = (f"{seconds * 1e3:,.2f} ms" for seconds in (row.fused, row.plain))
                speed_up, remark = f"{row.plain / row.fused:.1f}x", row.fault and f"  {row.fault}"
                line = _COLUMNS.format(row.name, f"{row.error:.0e}", *times, speed_up, remark)
                print(line, flush=True)
                sound &= not row.fault
    print("\nThe kernels agree with the plain path." if sound else "\nThe check failed: see above.")
    raise typer.Exit(0 if sound else 1)
