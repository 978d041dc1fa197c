"""Builds a list in a gcd heap through ctypes, collects, and sums it.

Usage: python3 linked_list.py [PATH_TO_LIBGCD]
"""

import ctypes
import faulthandler
import sys
from ctypes import POINTER, c_bool, c_char_p, c_size_t, c_uint64, c_void_p
from typing import Any

faulthandler.enable()  # gcd lives beside a host's own fault handlers
gcd = ctypes.CDLL(sys.argv[1] if len(sys.argv) > 1 else "libgcd.so.0")
gcd.gcd_last_message.restype = c_char_p


class Cell(ctypes.Structure):
    """`next` is a slot, so only gcd_load and gcd_store may touch it."""

    _fields_ = [("next", c_void_p), ("value", c_uint64)]


def raise_on_failure(result: Any, _function: Any, _arguments: Any) -> Any:
    if not result:
        raise RuntimeError(gcd.gcd_last_message().decode())
    return result


def declare(name: str, result: Any, *arguments: Any, can_fail: bool = True) -> None:
    function = getattr(gcd, name)
    function.restype, function.argtypes = result, arguments
    if can_fail:
        function.errcheck = raise_on_failure


declare("gcd_open", c_void_p, c_char_p)
declare("gcd_attach", c_void_p, c_void_p)
declare("gcd_define", c_uint64, c_void_p, c_char_p, c_size_t, POINTER(c_size_t), c_size_t)
declare("gcd_alloc", c_void_p, c_void_p, c_uint64)
declare("gcd_push", c_void_p, c_void_p, c_size_t)
declare("gcd_stat", c_bool, c_void_p, c_char_p, POINTER(c_uint64))
declare("gcd_load", c_void_p, c_void_p, c_void_p, can_fail=False)
declare("gcd_store", None, c_void_p, c_void_p, c_void_p, can_fail=False)
declare("gcd_collect", None, c_void_p, can_fail=False)
declare("gcd_close", None, c_void_p, can_fail=False)


def main() -> None:
    heap = gcd.gcd_open(b"max=64M")
    thread = gcd.gcd_attach(heap)
    layout = gcd.gcd_define(heap, b"cell", ctypes.sizeof(Cell), (c_size_t * 1)(Cell.next.offset), 1)
    head = gcd.gcd_push(thread, 1)

    for value in range(1, 100_001):
        gcd.gcd_alloc(thread, layout)  # garbage
        cell = gcd.gcd_alloc(thread, layout)  # a safepoint, so `head` is loaded after it
        Cell.from_address(cell).value = value
        gcd.gcd_store(thread, cell + Cell.next.offset, gcd.gcd_load(thread, head))
        gcd.gcd_store(thread, head, cell)
    gcd.gcd_collect(thread)

    total, cell = 0, gcd.gcd_load(thread, head)
    while cell:
        total += Cell.from_address(cell).value
        cell = gcd.gcd_load(thread, cell + Cell.next.offset)
    live = c_uint64()
    gcd.gcd_stat(heap, b"live_bytes", ctypes.byref(live))
    print(f"sum {total}, {live.value} bytes live")
    gcd.gcd_close(heap)


if __name__ == "__main__":
    main()
