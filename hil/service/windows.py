"""What Windows needs beyond signals: time to switch off before it ends us, and a PC that stays awake.

On any other system, both do nothing.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE_S = 4.5  # Windows ends a process 5 s after its console is closed
_CTRL_CLOSE, _CTRL_LOGOFF, _CTRL_SHUTDOWN = 2, 5, 6
_WM_DESTROY, _WM_CLOSE, _WM_ENDSESSION = 0x02, 0x10, 0x16
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x01


@contextmanager
def kept_awake() -> Iterator[None]:
    """The screen may still turn off, and the user may still put the PC to sleep."""
    if sys.platform != "win32":
        yield
        return
    request = ctypes.windll.kernel32.SetThreadExecutionState
    request(ctypes.c_uint32(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED))
    try:
        yield
    finally:
        request(ctypes.c_uint32(_ES_CONTINUOUS))


@contextmanager
def stopped_with_the_session(stop: Callable[[], None]) -> Iterator[None]:
    """Calls `stop`, from another thread, when the console is closed, at log-off and at shutdown.

    Windows ends the process as soon as its handler returns, so the handler waits for this context to end.
    """
    ended = threading.Event()

    def stop_and_wait() -> None:
        if not ended.is_set():
            stop()
        ended.wait(_PATIENCE_S)

    with ExitStack() as stack:
        if sys.platform == "win32":
            stack.enter_context(_console_handler(stop_and_wait))
            stack.enter_context(_hidden_window(stop_and_wait))
        stack.callback(ended.set)
        yield


if sys.platform == "win32":
    from ctypes import wintypes

    _ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
    _MESSAGE = wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM
    _WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
    _GWLP_WNDPROC = -4
    _callbacks: list[object] = []  # Windows may still be inside one when its context has ended

    @contextmanager
    def _console_handler(on_end: Callable[[], None]) -> Iterator[None]:
        kernel, session = ctypes.windll.kernel32, wintypes.DWORD(1)
        kernel.ProcessIdToSessionId(kernel.GetCurrentProcessId(), ctypes.byref(session))
        # A service, in session 0, is told of other people's log-offs.
        ends = (_CTRL_CLOSE, _CTRL_SHUTDOWN, *[_CTRL_LOGOFF] * bool(session.value))

        def handle(event: int) -> bool:
            if event in ends:
                on_end()
            return event in (_CTRL_CLOSE, _CTRL_LOGOFF, _CTRL_SHUTDOWN)  # Python's signals take the others

        _callbacks.append(handler := _ConsoleHandler(handle))
        kernel.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            # Removing it waits for a handler that is running, so it does so in the background.
            threading.Thread(target=kernel.SetConsoleCtrlHandler, args=(handler, False), daemon=True).start()

    @contextmanager
    def _hidden_window(on_end: Callable[[], None]) -> Iterator[None]:
        """Once user32.dll is loaded, as ctypes does, log-off and shutdown reach a window and no handler."""
        user, made, windows = ctypes.WinDLL("user32"), threading.Event(), list[int]()
        user.DefWindowProcW.argtypes = user.PostMessageW.argtypes = _MESSAGE
        user.DefWindowProcW.restype, user.CreateWindowExW.restype = wintypes.LPARAM, wintypes.HWND
        user.SetWindowLongPtrW.argtypes = wintypes.HWND, ctypes.c_int, _WindowProcedure

        def handle(window: int, message: int, first: int, second: int) -> int:
            if message == _WM_ENDSESSION and first:
                on_end()
            elif message == _WM_DESTROY:
                user.PostQuitMessage(0)
            return user.DefWindowProcW(window, message, first, second)

        def pump() -> None:
            try:
                if window := user.CreateWindowExW(
                    0, "STATIC", f"swellbench {os.getpid()}", *[0] * 5, *[None] * 4
                ):
                    _callbacks.append(procedure := _WindowProcedure(handle))
                    user.SetWindowLongPtrW(window, _GWLP_WNDPROC, procedure)
                    windows.append(window)
            finally:
                made.set()
            message = wintypes.MSG()
            while windows and user.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
                user.DispatchMessageW(ctypes.byref(message))

        threading.Thread(target=pump, name="session watch", daemon=True).start()
        made.wait()
        try:
            yield
        finally:
            for window in windows:
                user.PostMessageW(window, _WM_CLOSE, 0, 0)
