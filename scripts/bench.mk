.PHONY: bench

bench: build ## Measure speed and memory beside their baselines (narrow with ONLY=load,trigger; shrink with SCALE=0.1)
	@scripts/setup bench
	@$(WITH_TOOLS) $(WITHOUT_AWS) go run ./scripts/bench -only '$(ONLY)' -scale '$(or $(SCALE),1)'
