package conn

import (
	"container/heap"
	"container/list"
)

// groups sorts connections by their token or address, and knows the largest group.
type groups struct {
	byName map[string]*group
	bySize bySize
	size   int
}

type group struct {
	list.List // of *Conn, oldest first
	name      string
	index     int
}

func (g *groups) add(c *Conn, name string) {
	to := g.byName[name]
	if to == nil {
		if g.byName == nil {
			g.byName = map[string]*group{}
		}
		to = &group{name: name}
		g.byName[name] = to
		heap.Push(&g.bySize, to)
	}
	c.session.group, c.session.place = to, to.PushBack(c)
	g.size++
	heap.Fix(&g.bySize, to.index)
}

// remove does nothing to a connection that is in no group.
func (g *groups) remove(c *Conn) {
	from := c.session.group
	if from == nil {
		return
	}
	from.Remove(c.session.place)
	c.session.group, c.session.place = nil, nil
	g.size--
	if heap.Fix(&g.bySize, from.index); from.Len() == 0 {
		heap.Remove(&g.bySize, from.index)
		delete(g.byName, from.name)
	}
}

func (g *groups) count(name string) int {
	if found := g.byName[name]; found != nil {
		return found.Len()
	}
	return 0
}

func (g *groups) largest() *group {
	if len(g.bySize) == 0 {
		return nil
	}
	return g.bySize[0]
}

// bySize is a heap with the largest group on top.
type bySize []*group

func (h bySize) Len() int { return len(h) }

func (h bySize) Less(i, j int) bool { return h[i].Len() > h[j].Len() }

func (h bySize) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *bySize) Push(g any) {
	g.(*group).index = len(*h)
	*h = append(*h, g.(*group))
}

func (h *bySize) Pop() any {
	last := len(*h) - 1
	g := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return g
}
