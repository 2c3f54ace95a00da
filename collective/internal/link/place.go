package link

// Place implements [verbs.Placer]. A frame's payload may land in the caller's block if the
// frame is the next to be delivered, and delivery will copy it there.
func (t *Transport) Place(queue int, immediate uint32, size int) []byte {
	l, n := t.links[queue], notice(immediate)
	if n&noticeFrame == 0 || n.frame() != l.oldestFrame || len(l.setAside) > 0 || t.engine.err != nil {
		return nil
	}
	h := headerOf(l.slot(l.oldestSlot))
	if rest := l.unfilled(h); size == h.payloadBytes(l.inPiece) && size <= len(rest) {
		return rest[:size]
	}
	return nil
}

// unfilled returns what a frame's block still lacks, or nil if the frame is early or wrong.
func (l *Link) unfilled(h *header) []byte {
	switch h.kind() {
	case frameData:
		if i := l.expecting(h); i >= 0 && l.expected[i].accept(h) {
			return l.expected[i].block
		}
	case frameMore:
		if i := l.continuing(h); i >= 0 {
			return l.arriving[i].block[l.arriving[i].received:]
		}
	}
	return nil
}
