package memory

// LoadFence keeps earlier plain loads ahead of a later atomic one, which this
// processor does by itself.
func LoadFence() {}
