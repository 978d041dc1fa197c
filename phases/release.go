package phases

// This file gives free memory to the kernel, once nothing can touch it.

// release gives up to so many empty pages back, while more than some bytes are committed, and reports
// whether there may be more to give.
func (c *Collector) release(bytes uint64, pages int) bool {
	if c.heap.Committed() <= bytes {
		return false
	}
	c.awaitReaders()
	return c.heap.ReleaseDownTo(bytes, pages)
}

// trim gives back the free parts of pages that are in use, while more than some bytes are committed.
func (c *Collector) trim(bytes uint64) {
	if c.heap.Committed() > bytes {
		c.awaitReaders()
		c.heap.TrimDownTo(bytes)
	}
}

// awaitReaders comes before free memory goes to the kernel, since touching it afterwards would take it again.
func (c *Collector) awaitReaders() {
	if c.mayHaveReaders {
		c.checkpoint()
	}
	c.views.Await()
}
