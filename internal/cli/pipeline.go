package cli

import "runtime"

const (
	// maxWorkers is more than one reader and one writer keep busy with symmetric suites.
	maxWorkers = 16
	// A batch under way takes a slot, and another for each slotBytes in it.
	slotBytes = 1 << 20
	minSlots  = 8
)

// A sink takes the units of a job's inputs, from one goroutine at a time.
type sink interface {
	// add reports whether more units are wanted.
	add(u unit) bool
	// pause says that the next unit may be long in coming.
	pause()
	// idle says that it has been.
	idle()
	end()
}

// A pipeline spreads batches over workers, and delivers them in the order in
// which they were filled. Slots bound what lies between reading and writing.
type pipeline struct {
	filling   *batch
	unflushed bool // a batch has gone since the last urgent one
	slots     chan struct{}
	work      chan *batch
	order     chan *batch
	spare     chan *batch
	stopped   chan struct{}
}

// runPipeline delivers the results of the units that read gives to its sink.
// After a failure it does not wait for read, which may be blocked on a pipe.
func runPipeline(d *delivery, read func(sink)) error {
	workers := min(runtime.GOMAXPROCS(0), maxWorkers)
	slots := max(minSlots, 2*workers)
	if workers == 1 {
		slots = 2 // reading further ahead would only push batches out of the cache
	}
	if d.inOrder {
		workers = 1
	}
	p := &pipeline{
		slots: make(chan struct{}, slots), stopped: make(chan struct{}),
		work: make(chan *batch, slots), order: make(chan *batch, slots), spare: make(chan *batch, slots+1),
	}
	defer close(p.stopped)
	p.filling = p.emptyBatch()
	go read(p)
	for range workers {
		go p.serve(d)
	}
	for b := range p.order {
		<-b.done
		if err := b.deliver(d); err != nil {
			return err
		}
		if err := d.flush(b.urgent); err != nil {
			return err
		}
		p.recycle(b)
	}
	return nil
}

func (p *pipeline) serve(d *delivery) {
	for {
		select {
		case b, more := <-p.work:
			if !more {
				return
			}
			b.work(d)
			b.done <- struct{}{}
		case <-p.stopped:
			return
		}
	}
}

func (p *pipeline) emptyBatch() *batch {
	select {
	case b := <-p.spare:
		return b
	default:
		return &batch{done: make(chan struct{}, 1)}
	}
}

func (p *pipeline) recycle(b *batch) {
	slots := p.slotsFor(b)
	b.reset()
	p.spare <- b
	p.free(slots)
}

func (p *pipeline) slotsFor(b *batch) int { return int(min(1+b.size/slotBytes, int64(cap(p.slots)))) }

func (p *pipeline) take(slots int) bool {
	for range slots {
		select {
		case p.slots <- struct{}{}:
		case <-p.stopped:
			return false
		}
	}
	return true
}

func (p *pipeline) free(slots int) {
	for range slots {
		<-p.slots
	}
}

// send starts the batch that was being filled, unless the pipeline has stopped.
func (p *pipeline) send() bool {
	b := p.filling
	slots := p.slotsFor(b)
	if !p.take(slots) {
		return false
	}
	// A huge bundle goes alone, so that no second one is copied to a temporary file meanwhile.
	alone := slots == cap(p.slots)
	p.unflushed = !b.urgent
	p.order <- b
	p.work <- b
	if alone {
		if !p.take(1) {
			p.filling = p.emptyBatch()
			return false
		}
		p.free(1)
	}
	p.filling = p.emptyBatch()
	return true
}

func (p *pipeline) add(u unit) bool {
	b := p.filling
	b.units, b.size = append(b.units, u), b.size+u.size()
	return !b.full() || p.send()
}

func (p *pipeline) pause() {
	if len(p.filling.units) > 0 || p.unflushed {
		p.filling.urgent = true
		p.send()
	}
}

func (p *pipeline) idle() { p.pause() }

func (p *pipeline) end() {
	p.pause()
	close(p.work)
	close(p.order)
}
