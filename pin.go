package gcd

import "unsafe"

// Pin keeps an object alive and in place. It costs about the object's size.
type Pin[T any] struct {
	data *T
	pin  uint64
}

// NewPin pins an object until [Pin.Unpin]. It is not a safepoint.
func NewPin[T any](t *Thread, object *T) (*Pin[T], error) {
	data, pin, err := cPin(t, unsafe.Pointer(object))
	if err != nil {
		return nil, err
	}
	return &Pin[T]{(*T)(data), pin}, nil
}

// Data returns an address of the object that any goroutine may use at any time, such as for I/O while its
// Thread is parked. It is for plain data only: do not store it in a Slot, or use a Slot through it.
func (p *Pin[T]) Data() *T { return p.data }

// Unpin ends the pin. Any Thread of the heap may call it, and Data is nil from then on.
func (p *Pin[T]) Unpin(t *Thread) error {
	err := cUnpin(t, p.pin)
	if err == nil {
		*p = Pin[T]{}
	}
	return err
}
