# matrt::model: loads and runs trained models. It needs nothing but the other two libraries.
matrt_add_library(model matrt-model model)
matrt_add_digest(matrt_model extern mrt_model_digest model)
target_link_libraries(matrt_model PUBLIC matrt::matrt PRIVATE m)

# What runs once, at the load, is built for size. The files left out go through weights, or hold the loops of layers.
file(GLOB load_time_sources CONFIGURE_DEPENDS ncnn/*.c onnx/*.c passes/*.c)
list(FILTER load_time_sources EXCLUDE REGEX "/(weights|tensors|affines|detections|layers_(spectrum|ssd|yolo))\\.c$")
set_source_files_properties(${load_time_sources} PROPERTIES COMPILE_OPTIONS $<$<NOT:$<CONFIG:Debug>>:-Os>)
