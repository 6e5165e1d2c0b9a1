.PHONY: chaos

SEED ?= 1
CHANGES ?= 100000
FAULTS ?= 200

chaos: ## Try to make Varco lose a change, with crashes, bad networks, migrations and failovers (SEED=, CHANGES=, FAULTS=, ONLY=)
	@scripts/setup test
	@$(WITH_TOOLS) $(WITHOUT_AWS) CI=true go test ./scripts/chaos -count=1 -timeout=2h -v -run=TestNothingIsLostUnderFaults \
		-seed=$(SEED) -changes=$(CHANGES) -faults=$(FAULTS) -only='$(ONLY)'
