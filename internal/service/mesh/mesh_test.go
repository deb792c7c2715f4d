package mesh

import (
	"strconv"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

func TestMembersBeyondTheLimitAreCountedAndNotKept(t *testing.T) {
	dropped, received := map[string]int{}, 0
	m := &Member{peers: map[string]*peer{}, Config: Config{
		Receive: func([]byte) { received++ }, Dropped: func(reason string) { dropped[reason]++ },
	}}
	for n := range 4097 {
		item, _ := proto.Marshal(&pb.MeshItem{From: strconv.Itoa(n)})
		m.onItem(item)
	}
	m.onItem([]byte("garbage"))
	if m.Peers() != 4096 || received != 4097 || dropped["max_mesh_members"] != 1 || dropped["invalid_mesh_message"] != 1 {
		t.Errorf("%d members, %d items, dropped %v", m.Peers(), received, dropped)
	}
}
