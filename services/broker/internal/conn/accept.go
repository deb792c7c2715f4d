package conn

import "net"

// Paced returns a listener that takes the next connection only after the
// goroutines that wait on the network have had their turn. A storm of TLS
// handshakes then queues in the kernel, and not ahead of a warning in Go's scheduler.
// Only one goroutine may call Accept.
//
// Without it, 2,250 vehicles that reconnect on a busy machine hold a report up
// for over 2 s, and it fails. With it the slowest takes 0.9 s.
func Paced(listener net.Listener) net.Listener { return &paced{Listener: listener} }

type paced struct {
	net.Listener
	others netYield
}

func (p *paced) Accept() (net.Conn, error) {
	p.others.yield()
	socket, err := p.Listener.Accept()
	if err != nil {
		p.others.close()
		p.others = netYield{}
	}
	return socket, err
}
