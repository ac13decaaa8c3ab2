package terminal

// scrollbackSize is how much output a terminal keeps.
const scrollbackSize = 1 << 20

// scrollback is a ring of a terminal's latest output, addressed by offset from
// the first byte ever written.
type scrollback struct {
	ring []byte
	end  int64
	// What the bytes that have left the ring did to the terminal.
	scanner scanner
	modes   modes
}

func (s *scrollback) start() int64 { return max(0, s.end-int64(len(s.ring))) }

func (s *scrollback) write(p []byte) {
	for len(p) > 0 {
		free := s.ring[s.end%int64(len(s.ring)):]
		n := min(len(p), len(free))
		if s.end >= int64(len(s.ring)) {
			s.scanner.scan(free[:n], nil, s.modes.apply)
		}
		copy(free, p)
		s.end += int64(n)
		p = p[n:]
	}
}

// read fills p with output from offset, which must be in the ring.
func (s *scrollback) read(p []byte, offset int64) []byte {
	p = p[:min(int64(len(p)), s.end-offset)]
	n := copy(p, s.ring[offset%int64(len(s.ring)):])
	copy(p[n:], s.ring)
	return p
}

// snapshot copies the ring, so that a redraw can be worked out with no lock held.
func (s *scrollback) snapshot() snapshot {
	return snapshot{
		output:    s.read(make([]byte, s.end-s.start()), s.start()),
		truncated: s.start() > 0,
		scanner:   s.scanner.clone(),
		modes:     s.modes,
	}
}
