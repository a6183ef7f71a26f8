"""A stand-in for NVIDIA's driver, which runs a card's own program on the host, a thread at a time.

It is strict where a real one may be forgiving: new memory is poisoned, copies must lie within
page-locked and allocated memory, handles belong to one context, and a stream does nothing until
it is waited for. Its methods take what those of `cuda.bindings.driver` do.
"""

import ctypes
import itertools
import re
import threading
from collections import Counter
from types import SimpleNamespace

import jax
import numpy as np

from jaxleslie._compiler import machine, ptx
from jaxleslie._engine import cell_kernel, cuda, xla_kernel

SUCCESS, OUT_OF_MEMORY, INVALID_PTX = 0, 2, 218
POISON = 0x7B  # a huge count, and a float near 1e286
MAJOR, MINOR = 75, 76
LAUNCHER = """
define i32 @kernel(ptr %arena, i64 %cells, ptr %sizes, ptr %scratch) {
start:
%n = trunc i64 %cells to i32
%ntid = load i32, ptr %sizes
%second = getelementptr i32, ptr %sizes, i64 1
%threads = load i32, ptr %second
br label %next
next:
%k = phi i32 [%threads, %start], [%t, %next]
%t = sub i32 %k, 1
%ctaid = udiv i32 %t, %ntid
%tid = urem i32 %t, %ntid
call void @llvm.memset.p0.i64(ptr %scratch, i8 POISON, i64 BYTES, i1 0)
call void @thread(ptr %arena, i32 %n, ptr %scratch, i32 %ctaid, i32 %ntid, i32 %tid)
%more = icmp ne i32 %t, 0
br i1 %more, label %next, label %done
done:
ret i32 0
}
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
@writable = global i8 1
"""


def on_the_host(text):
    """The kernel with its thread's number and memory passed in, and how much of that it needs."""
    size = int((re.findall(r"%scratch = alloca \[(\d+)", text) or [1])[0])
    own = "ptr %scratch, i32 %ctaid, i32 %ntid, i32 %tid"
    text = re.sub(r"ptx_kernel void @kernel\((.*)\)", rf"void @thread(\1, {own})", text)
    text = re.sub(r"call i32 @llvm.nvvm.read.ptx.sreg.(\w+).x\(\)", r"add i32 %\1, 0", text)
    text = re.sub(r"%scratch = alloca.*|declare i32 @llvm.nvvm.*", "", text)
    text += LAUNCHER.replace("POISON", str(POISON)).replace("BYTES", str(size))
    return machine.MachineCode(text, machine.host(), 0), size


class Card:
    """As JAX describes one."""

    platform, device_kind = "gpu", "Stand-in"

    def __init__(self, number, version="PJRT C API\ncuda 12090"):
        self.id = self.local_hardware_id = number
        self.client = SimpleNamespace(platform_version=version)

    def memory_stats(self):
        return {"bytes_limit": 2**30}


class Driver:
    CUdevice_attribute = SimpleNamespace(
        CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR=MAJOR,
        CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR=MINOR,
    )

    def __init__(self, capabilities=(80,), memory=2**30):
        self.capabilities, self.memory = capabilities, memory
        self.texts = {}  # the IR from which each PTX was made
        self.launches = []  # card and cells
        self.copied = Counter()
        self.failing = {}  # status by function
        self.spoil = lambda arena: None
        self.runs_kernels = True
        self.handles, self._numbers = {}, itertools.count(1000)
        self._own, self._is_ready = threading.local(), False

    @property
    def _card(self):
        assert self._own.contexts, "no context is current"
        return self._own.contexts[-1] - 1

    def _new(self, kind, value, number=None):
        self.handles[number := number or next(self._numbers)] = (kind, self._card, value)
        return SUCCESS, number

    def _get(self, kind, number):
        assert self.handles[number][:2] == (kind, self._card), "a handle of another context"
        return self.handles[number][2]

    def _blocks(self, kind):
        return [x for k, card, x in list(self.handles.values()) if (k, card) == (kind, self._card)]

    def _within(self, kind, address, size=None):
        for block in self._blocks(kind):
            if 0 <= (start := address - block.ctypes.data) <= len(block) - (size or 1):
                return block[start:][:size]
        raise AssertionError(f"outside all {kind} memory")

    def _allocate(self, kind, size):
        assert size > 0
        if kind == "card" and size + sum(map(len, self._blocks(kind))) > self.memory:
            return OUT_OF_MEMORY, 0
        block = np.full(size + 256, POISON, np.uint8)
        block = block[-block.ctypes.data % 256 :][:size]
        return self._new(kind, block, block.ctypes.data)

    def _free(self, kind, number):
        self._get(kind, number)
        del self.handles[number]
        return (SUCCESS,)

    def _copy(self, direction, target, source, stream):
        self.copied[direction] += len(source)
        self._get("stream", stream).append(lambda: np.copyto(target, source))
        return (SUCCESS,)

    def cuInit(self, Flags):
        assert Flags == 0
        self._is_ready = True
        return (self.failing.get("cuInit", SUCCESS),)

    def cuDeviceGet(self, ordinal):
        assert self._is_ready
        return SUCCESS, range(len(self.capabilities))[ordinal]

    def cuDeviceGetAttribute(self, attrib, dev):
        return SUCCESS, divmod(self.capabilities[dev], 10)[[MAJOR, MINOR].index(attrib)]

    def cuDevicePrimaryCtxRetain(self, dev):
        return SUCCESS, dev + 1

    def cuCtxPushCurrent(self, ctx):
        vars(self._own).setdefault("contexts", []).append(ctx)
        return (SUCCESS,)

    def cuCtxPopCurrent(self):
        return SUCCESS, self._own.contexts.pop()

    def cuModuleLoadData(self, image):
        assert image.index(b"\0") == len(image) - 1
        assert int(re.search(rb"\.target sm_(\d+)", image)[1]) <= self.capabilities[self._card]
        if status := self.failing.get("cuModuleLoadData"):
            return status, 0
        return self._new("module", (image, on_the_host(self.texts[image])))

    def cuModuleGetFunction(self, hmod, name):
        assert b".visible .entry " + name + b"(" in self._get("module", hmod)[0]
        return SUCCESS, hmod

    def cuModuleUnload(self, hmod):
        return self._free("module", hmod)

    def cuMemAlloc(self, bytesize):
        return self._allocate("card", bytesize)

    def cuMemFree(self, dptr):
        return self._free("card", dptr)

    def cuMemHostAlloc(self, bytesize, Flags):
        assert Flags == 0
        return self._allocate("page-locked", bytesize)

    def cuMemFreeHost(self, p):
        return self._free("page-locked", p)

    def cuStreamCreate(self, Flags):
        assert Flags == 1, "CU_STREAM_NON_BLOCKING"
        return self._new("stream", [])

    def cuStreamSynchronize(self, hStream):
        waiting = self._get("stream", hStream)
        while waiting:
            waiting.pop(0)()
        return (SUCCESS,)

    def cuMemcpyHtoDAsync(self, dstDevice, srcHost, ByteCount, hStream):
        source = self._within("page-locked", srcHost, ByteCount)
        if self.runs_kernels:  # nothing that an earlier launch left may be relied on
            self._get("stream", hStream).append(
                lambda: self._within("card", dstDevice).fill(POISON)
            )
        return self._copy("in", self._within("card", dstDevice, ByteCount), source, hStream)

    def cuMemcpyDtoHAsync(self, dstHost, srcDevice, ByteCount, hStream):
        source = self._within("card", srcDevice, ByteCount)
        return self._copy("out", self._within("page-locked", dstHost, ByteCount), source, hStream)

    def cuLaunchKernel(
        self,
        f,
        gridDimX,
        gridDimY,
        gridDimZ,
        blockDimX,
        blockDimY,
        blockDimZ,
        sharedMemBytes,
        hStream,
        kernelParams,
        extra,
    ):
        assert (gridDimY, gridDimZ, blockDimY, blockDimZ, sharedMemBytes, extra) == (1,) * 4 + (
            0,
            0,
        )
        assert 0 < gridDimX < 2**31
        assert 0 < blockDimX <= 1024
        if status := self.failing.get("cuLaunchKernel"):
            return (status,)
        first, second = (ctypes.c_void_p * 2).from_address(kernelParams)
        arena, cells = ctypes.c_uint64.from_address(first), ctypes.c_uint32.from_address(second)
        arena, cells = self._within("card", arena.value), cells.value
        code, size = self._get("module", f)[1]
        sizes, scratch = np.array([blockDimX, blockDimX * gridDimX], "i4"), np.empty(size, "u1")

        def run():
            if self.runs_kernels:
                code.call(arena.ctypes.data, cells, sizes.ctypes.data, scratch.ctypes.data)
            self.spoil(arena)

        self.launches.append((self._card, cells))
        self._get("stream", hStream).append(run)
        return (SUCCESS,)


def install(patch, driver, cards=None, bindings=None):
    """Make JAX list the driver's cards. What XLA would run on them, it runs on the CPU."""
    cards = cards or [Card(number) for number in range(len(driver.capabilities))]
    local_devices, assembly, compile_for = jax.local_devices, ptx.assembly, xla_kernel.compile_for
    cpu, compile_kernel = local_devices(backend="cpu")[0], cell_kernel.CellKernel._prepared

    def remembered(text, capability):
        driver.texts[image := assembly(text, capability)] = text
        return image

    def for_this_driver(self, *given):
        """Kernels outlive a test, and must not bring along its cards or its failures."""
        if vars(self).setdefault("driver", driver) is not driver:
            for traced in self._traces.values():
                traced.fused.pop(True, None)
            self.driver = driver
        return compile_kernel(self, *given)

    patch.setattr(jax, "local_devices", lambda backend=None: [cpu] if backend == "cpu" else cards)
    patch.setattr(xla_kernel, "compile_for", lambda function, x, _: compile_for(function, x, cpu))
    patch.setattr(cell_kernel.CellKernel, "_prepared", for_this_driver)
    patch.setattr(ptx, "assembly", remembered)
    patch.setattr(cuda, "bindings", lambda: bindings or driver)
    patch.setattr(cuda, "_cards", {})
    return driver
