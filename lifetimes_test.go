package gcd_test

import (
	"errors"
	"runtime"
	"testing"
	"unsafe"

	"gcd.example/gcd.git"
)

const stressed = "max=32M,stress=1,verify=1"

func succeed(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func TestEphemeronValueDoesNotKeepItsKey(t *testing.T) {
	_, thread, cells := open(t, stressed)
	key, entry := gcd.Push[Cell](thread), gcd.Push[gcd.Ephemeron[Cell, Cell]](thread)
	key.Store(thread, must(cells.New(thread)))
	entry.Store(thread, must(gcd.NewEphemeron[Cell, Cell](thread, key.Load(thread))))
	value := must(cells.New(thread))
	value.Value = 7
	value.Next.Store(thread, key.Load(thread))
	entry.Load(thread).Value(thread).Store(thread, value)
	thread.Collect()
	if e := entry.Load(thread); e.Key(thread) != key.Load(thread) || e.Value(thread).Load(thread).Value != 7 {
		t.Error("the entry changed while its key was alive")
	}
	key.Store(thread, nil)
	thread.Collect()
	if e := entry.Load(thread); e.Key(thread) != nil || e.Value(thread) != nil {
		t.Error("the entry outlived its key")
	}
}

func TestFinalizableObjectsComeWithTheirTypes(t *testing.T) {
	heap, thread, cells := open(t, stressed)
	cell := must(cells.New(thread))
	cell.Value = 5
	succeed(t, gcd.FinalizeLater(thread, cell), cells.Undefine(heap),
		gcd.FinalizeLater(thread, must(gcd.NewBytes(thread, 30))), gcd.FinalizeLater(thread, must(gcd.NewSlots[Cell](thread, 200))))
	thread.Collect()
	sum := 0
	for object, more := thread.NextFinalizable(); more; object, more = thread.NextFinalizable() {
		if cell := cells.Of(object); cell != nil {
			sum += cell.Value
		}
		if bytes := object.Bytes(); bytes != nil {
			sum += len(bytes.Data())
		}
		if slots := gcd.SlotsOf[Cell](object); slots != nil {
			sum += slots.Len()
		}
	}
	if sum != 235 {
		t.Errorf("the finalizers add up to %d", sum)
	}
}

func TestPinnedAndAlignedObjects(t *testing.T) {
	_, thread, cells := open(t, stressed)
	cell, bytes := gcd.Push[Cell](thread), gcd.Push[gcd.Bytes](thread)
	cell.Store(thread, must(cells.NewAligned(thread, 256)))
	bytes.Store(thread, must(gcd.NewBytesAligned(thread, 5, 4096)))
	pin := must(gcd.NewPin(thread, bytes.Load(thread)))
	data := pin.Data().Data()
	thread.Collect()
	thread.Park()
	copy(data, "hello")
	thread.Unpark()
	succeed(t, pin.Unpin(thread))
	thread.Collect()
	if text := string(bytes.Load(thread).Data()); text != "hello" {
		t.Errorf("the array holds %q", text)
	}
	if uintptr(unsafe.Pointer(cell.Load(thread)))%256 != 0 || uintptr(unsafe.Pointer(bytes.Load(thread)))%4096 != 0 {
		t.Error("an object has lost its alignment")
	}
	if err := pin.Unpin(thread); !errors.Is(err, gcd.ErrBadArgument) || pin.Data() != nil {
		t.Errorf("a second Unpin gave %v", err)
	}
}

func TestPromptingTheCollector(t *testing.T) {
	heap, thread, _ := open(t, "max=32M")
	thread.Park()
	succeed(t, heap.AddExternal(1<<30), heap.AddExternal(-1))
	for heap.Stats()["young_cycles"] == 0 {
		runtime.Gosched()
	}
	succeed(t, heap.RequestCollect())
	for heap.Stats()["old_cycles"] == 0 {
		runtime.Gosched()
	}
	if bytes := heap.Stats()["external_bytes"]; bytes != 1<<30-1 {
		t.Errorf("external_bytes is %d", bytes)
	}
}

func TestMisusedAdditionsAreRefused(t *testing.T) {
	heap, thread, cells := open(t, stressed)
	failure := func(_ any, err error) error { return err }
	succeed(t, cells.Undefine(heap))
	for what, err := range map[string]error{
		"an undefined layout":  failure(cells.New(thread)),
		"undefining twice":     cells.Undefine(heap),
		"a negative sum":       heap.AddExternal(-1),
		"finalizing nil":       gcd.FinalizeLater[Cell](thread, nil),
		"pinning nil":          failure(gcd.NewPin[Cell](thread, nil)),
		"an odd alignment":     failure(gcd.NewBytesAligned(thread, 1, 24)),
		"a negative alignment": failure(gcd.NewBytesAligned(thread, 1, -8)),
		"a negative length":    failure(gcd.NewBytesAligned(thread, -1, 16)),
	} {
		if !errors.Is(err, gcd.ErrBadArgument) {
			t.Errorf("%s gave %v", what, err)
		}
	}
	succeed(t, heap.AddExternal(1))
}
