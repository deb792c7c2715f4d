package bench

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/gin-gonic/gin"
	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/wire/topic"
)

// RunPart plays one of the processes that Run starts, until ctx ends.
func RunPart(ctx context.Context, name string, args []string) error {
	ended := make(chan error, 1)
	go func() {
		switch {
		case name == "load":
			ended <- serveLoad(os.Stdin, os.Stdout)
		case name == "frames":
			ended <- serveFrames(os.Stdin, os.Stdout)
		case name == "storm":
			ended <- serveStorm(os.Stdin, os.Stdout)
		case name == "floor" && len(args) == 3:
			ended <- serveFloor(args[0], certs.Files{Cert: args[1], Key: args[2]})
		case name == "mochi" && len(args) == 1:
			ended <- serveMochi(ctx, args[0])
		case name == "hops" && len(args) == 5:
			ended <- serveHops(args[0], args[1], args[2], args[3], args[4] == "true")
		default:
			ended <- fmt.Errorf("--part: there is no %q with %d arguments", name, len(args))
		}
	}()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return nil
	}
}

// serveMochi is the library as its README sets it up.
func serveMochi(ctx context.Context, address string) error {
	server := mochi.New(&mochi.Options{Logger: slog.New(slog.DiscardHandler)})
	err := errors.Join(
		server.AddHook(new(allowAll), nil),
		server.AddListener(listeners.NewTCP(listeners.Config{ID: "tcp", Address: address})),
		server.Serve(),
	)
	if err == nil {
		<-ctx.Done()
	}
	return err
}

// allowAll stands for mochi's auth.AllowHook, whose package would link a YAML parser.
type allowAll struct{ mochi.HookBase }

func (*allowAll) Provides(hook byte) bool {
	return hook == mochi.OnConnectAuthenticate || hook == mochi.OnACLCheck
}

func (*allowAll) OnConnectAuthenticate(*mochi.Client, packets.Packet) bool { return true }

func (*allowAll) OnACLCheck(*mochi.Client, string, bool) bool { return true }

// serveFloor does the least that any broker must: it writes each PUBLISH, as
// it came, to every socket that has subscribed to anything. Only the topics of objects,
// of which each has its own vehicles, are told apart.
func serveFloor(address string, files certs.Files) error {
	secure, err := files.Server(tls.NoClientCert, slog.Default())
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	var crowds bareCrowds
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		if secure != nil {
			conn = tls.Server(conn, secure)
		}
		go crowds.serve(newLink(conn))
	}
}

type bareCrowd struct {
	mu sync.Mutex
	// writes holds for each socket the cheapest way to write to it.
	writes []func([]byte)
}

type bareCrowds struct {
	warned  bareCrowd
	byTopic sync.Map
}

// of returns the crowd for the topic that b starts with.
func (all *bareCrowds) of(b []byte) *bareCrowd {
	if len(b) < 2 || !bytes.HasPrefix(b[2:], []byte(topic.CPMRoot)) {
		return &all.warned
	}
	c, _ := all.byTopic.LoadOrStore(string(b[2:min(2+int(binary.BigEndian.Uint16(b)), len(b))]), new(bareCrowd))
	return c.(*bareCrowd)
}

func (all *bareCrowds) serve(l *link) {
	for {
		kind, body, err := l.readPacket()
		switch {
		case err != nil:
			_ = l.Close()
			return
		case kind == connect:
			_, _ = l.Write([]byte{connack, 2, 0, 0})
		case kind == pingreq:
			_, _ = l.Write([]byte{pingresp, 0})
		case kind == publish:
			all.of(body).write(appendPacket(nil, kind, body))
		case kind == subscribe && len(body) > 2:
			c := all.of(body[2:])
			c.mu.Lock()
			c.writes = append(c.writes, cheapestWrite(l.Conn))
			c.mu.Unlock()
			_, _ = l.Write([]byte{suback, 3, 0, 1, 0})
			return
		}
	}
}

func cheapestWrite(conn net.Conn) func([]byte) {
	if _, secure := conn.(*tls.Conn); secure {
		return func(b []byte) { _, _ = conn.Write(b) }
	}
	fd, _ := descriptor(conn) // the load would miss the deliveries
	return func(b []byte) {
		send(fd, b)
		runtime.KeepAlive(conn)
	}
}

// write shares the sockets among all cores. The load notices a write that fails.
func (c *bareCrowd) write(packet []byte) {
	const share = 32
	c.mu.Lock()
	defer c.mu.Unlock()
	var taken atomic.Int64
	work := func() {
		for from := int(taken.Add(share)) - share; from < len(c.writes); from = int(taken.Add(share)) - share {
			for _, write := range c.writes[from:min(from+share, len(c.writes))] {
				write(packet)
			}
		}
	}
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(c.writes)/share) {
		workers.Go(work)
	}
	if len(c.writes) < share {
		work()
	}
	workers.Wait()
}

func descriptor(conn net.Conn) (fd int, err error) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	if err == nil {
		err = raw.Control(func(held uintptr) { fd = int(held) })
	}
	return fd, err
}

// serveHops is a warning's way with no work on it: a gin handler asks another,
// if told to, and publishes to a subscriber, which publishes to the vehicle.
func serveHops(address, broker, tile, payloadFile string, ask bool) error {
	payload, err := os.ReadFile(payloadFile)
	if err != nil {
		return err
	}
	var app, stack paho.Client
	for name, client := range map[string]*paho.Client{"app": &app, "stack": &stack} {
		*client = paho.NewClient(paho.NewClientOptions().AddBroker("tcp://" + broker).SetClientID(name).
			SetLogger(slog.New(slog.DiscardHandler))) // or it formats lines for nobody
		if token := (*client).Connect(); token.Wait() && token.Error() != nil {
			return token.Error()
		}
	}
	relay := stack.Subscribe("stack/data", 0, func(paho.Client, paho.Message) { stack.Publish(tile, 0, false, payload) })
	if relay.Wait(); relay.Error() != nil {
		return relay.Error()
	}

	gin.SetMode(gin.ReleaseMode)
	engine := gin.New()
	engine.GET("/cover", func(*gin.Context) {})
	engine.POST("/v1/events", func(c *gin.Context) {
		report, _ := io.ReadAll(c.Request.Body)
		if ask {
			response, err := http.Get("http://" + address + "/cover")
			if err != nil {
				c.Status(http.StatusBadGateway)
				return
			}
			_ = response.Body.Close()
		}
		app.Publish("stack/data", 0, false, report)
		c.Status(http.StatusCreated)
	})
	return engine.Run(address)
}
