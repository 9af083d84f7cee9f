package yamlfile

import (
	"fmt"
	"strings"
)

// Suggest ends a message about an unknown word: with the name that was likely
// meant, or else with all of them.
func Suggest(word string, names []string) string {
	word = Fold(word)
	best, least := "", min(3, len(word)/4+1)+1
	for _, name := range names {
		folded := Fold(name)
		if len(word) > 2*len(folded)+2 {
			continue
		}
		d := distance(word, folded)
		if len(word) >= 3 && strings.HasPrefix(folded, word) {
			d = 1
		}
		if d < least {
			best, least = name, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "use one of " + strings.Join(names, ", ")
}

// distance counts the letters to add, drop, change or swap to turn a into b.
func distance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			change := old[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
