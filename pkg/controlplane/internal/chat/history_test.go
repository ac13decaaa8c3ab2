package chat

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/pkg/controlplane/internal/chat/model"
)

func TestAHistoryAlwaysFitsAndKeepsTheTask(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := func() string { return strings.Repeat("é", random.IntN(1<<random.IntN(16))) }
	for range 500 {
		var all []model.Message
		for i := range 1 + random.IntN(30) {
			m := model.Message{FromUser: i == 0 || random.IntN(4) == 0, Text: fmt.Sprint(i, ":") + text()}
			for n := random.IntN(4); n > 0 && !m.FromUser; n-- {
				m.Calls = append(m.Calls, model.Call{Arguments: text(), Result: text()})
			}
			all = append(all, m)
		}
		var task string
		for _, m := range all {
			if m.FromUser {
				task, _, _ = strings.Cut(m.Text, ":")
			}
		}
		before, window := sizeOf(all...), leastWindow+random.IntN(100_000)
		got, _ := fit(all, window)
		const notes = 400
		kept := slices.ContainsFunc(got, func(m model.Message) bool { return m.FromUser && strings.HasPrefix(m.Text, task+":") })
		if sizeOf(got...) > window+notes || !kept || !got[0].FromUser || sizeOf(all...) != before || before <= window && sizeOf(got...) != before {
			t.Fatalf("%d bytes became %d for a window of %d; the task was kept: %v", before, sizeOf(got...), window, kept)
		}
	}
}
